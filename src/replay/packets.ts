import { PACKET_FLAG } from '../asf-mapping/format.js';
import { dataOf, rebuildRtp } from '../asf-mapping/packet-reader.js';
import { damaged } from '../io/cursor.js';
import type { Recording } from '../reader/recording.js';
import { RtcpGenerator } from './rtcp-generator.js';
import type { PacketStream, TimedPacket, TimeRange } from './timed-packet.js';

/**
 * §3.6: a recording's packets as they were on the wire. With video, the start is moved back to a keyframe. `goesOn`
 * means that the session continues in another file, so no BYE is generated at the end of this one.
 */
export async function* packetsOf(
  recording: Recording,
  { startMs = 0, endMs = Infinity, goesOn = false }: TimeRange & { goesOn?: boolean } = {},
): PacketStream {
  const { metadata } = recording;
  const { origins } = metadata;
  const sessionCount = metadata.sessions.length;
  const start = await recording.seek(startMs);
  const isStructured = metadata.mode === 'structure';
  const generator = metadata.keepsRtcp ? undefined : new RtcpGenerator(metadata, start.timeMs);
  let timeUs = start.timeMs * 1000;
  let hasEnded = false;

  for await (const { packets } of recording.draft.borrowedBatches(start.offset)) {
    const batch: TimedPacket[] = [];
    for (const packet of packets) {
      const { sendTimeMs, stream: number, offset } = packet.object;
      hasEnded = sendTimeMs >= endMs;
      if (hasEnded) break;
      if (packet.kind === 'sdes') {
        const isDue = sendTimeMs >= start.timeMs;
        if (generator && isDue) timeUs = Math.max(timeUs, sendTimeMs * 1000);
        batch.push(...(generator?.changeSdes(number, packet.items, isDue ? timeUs : undefined) ?? []));
        continue;
      }
      if (
        sendTimeMs < start.timeMs ||
        packet.packetFlags & PACKET_FLAG.copy ||
        offset < (start.keyframes.get(number) ?? 0)
      )
        continue;
      const isRtp = packet.kind === 'rtp';
      timeUs = Math.max(timeUs, isStructured ? sendTimeMs * 1000 : packet.arrivalUs);
      const timed: TimedPacket = {
        timeUs,
        arrivalUs: packet.arrivalUs,
        session: isRtp ? packet.stream.session : packet.session,
        channel: isRtp || packet.packetFlags & PACKET_FLAG.muxed ? 'rtp' : 'rtcp',
        stream: isRtp ? packet.stream : undefined,
        origin: origins[packet.origin - 1],
        bytes: isRtp ? rebuildRtp(packet) : Buffer.from(dataOf(packet.object)),
      };
      if (timed.session >= sessionCount)
        throw damaged(`a packet names session ${timed.session}, which the header lacks`, offset);
      batch.push(timed);
      if (generator) batch.push(...generator.after(timed));
    }
    if (batch.length > 0) yield batch;
    if (hasEnded) break;
  }
  if (generator && (hasEnded || !goesOn)) yield generator.finalPackets(timeUs);
}

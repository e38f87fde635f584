import type { Recording } from '../reader/recording.js';
import { packetsOf } from './packets.js';
import { playlistUs } from './placement.js';
import type { PlaylistItem } from './playlist.js';
import type { PacketStream, TimeRange } from './timed-packet.js';

/** The packets of one of a playlist's files, with the playlist's numbers and times. */
export async function* itemPackets(
  recording: Recording,
  item: PlaylistItem,
  range: TimeRange & { goesOn: boolean },
): PacketStream {
  const { sessions, streams } = item;
  for await (const batch of packetsOf(recording, range)) {
    // A live file may have gained streams since the playlist was built.
    const known = batch.filter(
      ({ session, stream }) => session < sessions.length && (!stream || streams.has(stream.number)),
    );
    for (const packet of known) {
      packet.timeUs = playlistUs(item, packet.timeUs);
      packet.arrivalUs = playlistUs(item, packet.arrivalUs);
      packet.session = sessions[packet.session] as number;
      packet.stream &&= streams.get(packet.stream.number);
    }
    yield known;
  }
}

/** Valid video for tests, and a playable file's frames. */
import { FlatEncoder, packetize } from '../../captures/h264.js';
import { openPlayable } from '../../src/asf/playable/file.js';
import { readPacket } from '../../src/asf/playable/packet-reader.js';
import { inspectAsf } from '../../src/inspect/asf.js';
import { Cursor } from '../../src/io/cursor.js';
import { MemoryStore } from '../../src/io/store.js';
import { range, rtp } from './packets.js';
import { record } from './record.js';

/** The NAL units of each picture of a 32x16 H.264 stream. */
export function pictures(count, gop = 25) {
  const encoder = new FlatEncoder(2, 1);
  return range(count).map((i) =>
    encoder.encode(
      [
        [1 + (i % 250), 90, 100],
        [110, 120, 130],
      ],
      i % gop === 0,
    ),
  );
}

/** 25 pictures a second. `payloads` may change how a picture's NAL units are sent. */
export function video(count, { startMs = 0, seq = 0, ts = 0, session = 1, gop, payloads, ...fields } = {}) {
  let next = seq;
  return pictures(count, gop).flatMap((nals, frame) =>
    (payloads?.(nals, frame) ?? nals.flatMap((nal) => packetize(nal, 300))).map((payload, i, all) => ({
      ms: startMs + 40 * frame,
      session,
      frame,
      bytes: rtp({
        pt: 96,
        ssrc: 2,
        marker: i === all.length - 1,
        ...fields,
        seq: next++,
        ts: ts + 3600 * frame,
        payload,
      }),
    })),
  );
}

export const annexB = (nals) => Buffer.concat(nals.flatMap((nal) => [Buffer.of(0, 0, 0, 1), nal]));

/** What a player sees: the report for any ASF, with each stream's `frames`, and their bytes as one `data`. */
export async function played(bytes) {
  const file = await openPlayable(new MemoryStore(bytes));
  const report = await inspectAsf(file);
  const streams = report.streams.map((stream) => ({ ...stream, frames: [] }));
  const { packetBytes, prerollMs } = file.properties;
  const sendTimes = [];
  for (let at = file.dataStart; at < file.dataEnd; at += packetBytes) {
    const packet = readPacket(new Cursor(bytes.subarray(at, at + packetBytes)));
    sendTimes.push(packet.sendTimeMs);
    for (const { stream, offset, key, timeMs, data } of packet.payloads) {
      const { frames } = streams.find(({ number }) => number === stream);
      if (offset === 0) frames.push({ key, timeMs: timeMs - prerollMs, sendTimeMs: packet.sendTimeMs, data });
      else frames.at(-1).data = Buffer.concat([frames.at(-1).data, data]);
    }
  }
  for (const stream of streams) stream.data = Buffer.concat(stream.frames.map(({ data }) => data));
  return { ...report, streams, sendTimes };
}

export const play = async (packets, options) => played(await record(packets, { ...options, format: 'playable' }));

/** Recording, finalizing and reading in memory. */
import { DRAFT_HEADER } from '../../src/asf/draft/header.js';
import { decode } from '../../src/asf/fields.js';
import { finalize } from '../../src/finalize/finalize.js';
import { Recorder } from '../../src/ingest/recorder.js';
import { inspectRecording } from '../../src/inspect/recording.js';
import { MemoryStore } from '../../src/io/store.js';
import { Recording } from '../../src/reader/recording.js';
import { packetsOf } from '../../src/replay/packets.js';
import { parseSdp } from '../../src/sdp/description.js';
import { PartWriter } from '../../src/writer/part-writer.js';
import { sdp } from './packets.js';

export const AV_SDP = sdp(
  'm=audio 5004 RTP/AVP 0 8 13 101',
  'a=rtpmap:101 telephone-event/8000',
  'm=video 5006 RTP/AVP 96',
  'a=rtpmap:96 H264/90000',
);

/** The wall clock when `ms` is 0. */
export const EPOCH_US = Date.UTC(2026, 5, 1) * 1000;

export const DEFAULTS = {
  mode: 'capture',
  bufferMs: 5000,
  rtcp: 'all',
  mixerCopies: true,
  wallClockAt: (timeUs) => EPOCH_US + timeUs,
};

export function memorySink() {
  const store = new MemoryStore();
  return { store, isFull: false, write: (bytes, position) => void store.write(bytes, position) };
}

export function feeder(recorder) {
  return (packets) => {
    for (const { ms, bytes, session = 0, channel = 'rtp', address = '127.0.0.1', port = 4000 } of packets) {
      const borrowed = Buffer.from(bytes);
      recorder.receive(borrowed, Math.round(ms * 1000), { session, channel, address, port });
      borrowed.fill(0xee);
    }
  };
}

export function startRecorder({ sdp: text = AV_SDP, ...overrides } = {}) {
  const options = { ...DEFAULTS, ...overrides };
  const description = parseSdp(text);
  const sink = memorySink();
  const recorder = new Recorder(new PartWriter(sink, description, options), description.sessions, options);
  return { recorder, sink, feed: feeder(recorder), bytes: () => Buffer.from(sink.store.bytes) };
}

/** The bytes of the `.part` file. */
export function recordPart(packets, options) {
  const { recorder, feed, bytes } = startRecorder(options);
  feed(packets);
  recorder.close();
  return bytes();
}

export async function finalized(bytes, format = 'draft', clock = undefined, mix = undefined, parity = undefined) {
  const output = new MemoryStore();
  const result = await finalize(new MemoryStore(bytes), output, {
    format,
    clock,
    mix,
    parity,
    scratch: new MemoryStore(),
  });
  return { ...result, file: output.bytes };
}

export async function record(packets, options = {}) {
  return (await finalized(recordPart(packets, options), options.format)).file;
}

export const open = (bytes) => Recording.open(new MemoryStore(bytes));
export const inspect = async (bytes) => inspectRecording(await open(bytes));

export async function collect(batches, most = Infinity) {
  const packets = [];
  for await (const batch of batches) {
    for (const packet of batch) packets.push(packet);
    if (packets.length >= most) break;
  }
  return packets.slice(0, most);
}

export const replayed = async (bytes, range) => collect(packetsOf(await open(bytes), range));
export const replayedRtp = async (bytes, range) => (await replayed(bytes, range)).filter(({ stream }) => stream);

export const headerOf = (bytes) => decode(DRAFT_HEADER.body, bytes.subarray(24, bytes.readUInt32LE(16)));

export async function unitsOf(bytes, stream) {
  const units = [];
  for await (const batch of (await open(bytes)).draft.batches()) units.push(...batch.units);
  return units.filter((unit) => stream === undefined || unit.stream === stream);
}

export function countingSource(bytes) {
  const store = new MemoryStore(bytes);
  return {
    size: store.size,
    bytesRead: 0,
    async read(position, length) {
      const part = await store.read(position, length);
      this.bytesRead += part.length;
      return part;
    },
  };
}

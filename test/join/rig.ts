/** Recorders with clocks of their own, and joining in memory. */
import { Recorder } from '../../src/ingest/recorder.js';
import { MemoryStore } from '../../src/io/store.js';
import { join } from '../../src/join/join.js';
import { Playlist } from '../../src/replay/playlist.js';
import { parseSdp } from '../../src/sdp/description.js';
import { Segmenter } from '../../src/writer/segmenter.js';
import { workspace } from '../support/cli.js';
import { AV_SDP, collect, DEFAULTS, EPOCH_US, feeder, finalized, memorySink } from '../support/record.js';

export const clockOff = (offsetMs) => ({ wallClockAt: (timeUs) => EPOCH_US + 1000 * offsetMs + timeUs });

/** The finished segments of one run of a daemon. */
export function segments(packets, { sdp = AV_SDP, ...overrides } = {}) {
  const sinks = [];
  const options = { ...DEFAULTS, segmentMs: 2000, open: memorySink, closed: (sink) => sinks.push(sink), ...overrides };
  const description = parseSdp(sdp);
  const recorder = new Recorder(new Segmenter(description, options), description.sessions, options);
  feeder(recorder)(packets);
  recorder.close();
  return Promise.all(sinks.map(async ({ store }) => (await finalized(store.bytes)).file));
}

export function playlistOf(files) {
  const path = workspace();
  return Playlist.open(files.map((bytes, i) => path(`${i}.asf`, bytes)));
}

export async function joined(files, { streams, format, ...range } = {}) {
  const playlist = await playlistOf(files);
  const part = new MemoryStore();
  await join(playlist, { ...range, streams: streams?.map((number) => playlist.streams[number - 1]) }, part);
  return (await finalized(part.bytes, format)).file;
}

/** All that a replay shows of each packet, with its arrival on the wall clock. */
export async function wire(files, range) {
  const playlist = await playlistOf(files);
  return (await collect(playlist.packets(range))).map(({ bytes, arrivalUs, session, channel, origin }) => ({
    hex: bytes.toString('hex'),
    ms: (playlist.startUs - EPOCH_US + arrivalUs) / 1000,
    port: playlist.sessions[session][channel].port,
    from: origin?.port,
  }));
}

import { CallRecording } from '../../src/calls/call-recording.js';
import { parseSdp } from '../../src/sdp/description.js';
import { PartWriter } from '../../src/writer/part-writer.js';
import { audio, inOrder, sdp } from '../support/packets.js';
import { DEFAULTS, EPOCH_US, feeder, finalized, memorySink } from '../support/record.js';

/** A finished call between two `[number, name]`. The callee loses one packet in `loseEvery`. */
export async function recordCall(id, parties, { minute = 0, packets = 100, loseEvery = Infinity, events = [] } = {}) {
  const startUs = EPOCH_US + minute * 60e6;
  const options = { ...DEFAULTS, wallClockAt: (timeUs) => startUs + timeUs };
  const description = parseSdp(sdp('m=audio 5004 RTP/AVP 0', 'm=audio 5006 RTP/AVP 0'));
  const sink = memorySink();
  const call = {
    id,
    parties: parties.map(([number, name]) => ({ number, name, uri: null })),
    startedMs: startUs / 1000 - 3000,
    answeredMs: startUs / 1000,
    endedMs: null,
    endReason: null,
    events: [],
  };
  const recording = new CallRecording(call, new PartWriter(sink, description, options), options);
  for (const [party, session] of description.sessions.entries()) recording.describe(`${party}`, session, party);
  const callee = audio(packets, { ssrc: 2 })
    .filter((_, i) => i % loseEvery !== loseEvery / 2)
    .map((packet) => ({ ...packet, session: 1 }));
  feeder(recording)(inOrder(audio(packets, { ssrc: 1 }), callee));
  for (const [kind, ms, text = ''] of events) recording.note(kind, text, ms * 1000);
  recording.end('the caller hung up', packets * 20_000);
  return (await finalized(Buffer.from(sink.store.bytes), 'playable')).file;
}

export const ALICE = ['+1 (555) 010-0100', 'Alice Müller'];
export const BOB = ['2001', "Bob O'Neil"];
export const CAROL = ['+442079460000', 'Carol'];

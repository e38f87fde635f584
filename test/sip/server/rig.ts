/** The server and its calls, with no sockets and a clock that the test moves. */
import { setImmediate } from 'node:timers/promises';
import { CallRecording } from '../../../src/calls/call-recording.js';
import { AnsweredCall } from '../../../src/calls/siprec/answered-call.js';
import { describeSessions } from '../../../src/sdp/description.js';
import { parseSipDatagram } from '../../../src/sip/message.js';
import { SipServer } from '../../../src/sip/server/server.js';
import { PartWriter } from '../../../src/writer/part-writer.js';
import { DEFAULTS, memorySink } from '../../support/record.js';
import { OFFER, request, tagIn } from './messages.js';

export function rig({ transport = 'UDP', maxCalls = 9, openPorts = async (stream) => 20_000 + 2 * stream } = {}) {
  const [sent, calls, bugs] = [[], [], []];
  let nowUs = 0;
  const open = (invite) => {
    const call = { warnings: [], sink: memorySink() };
    const context = {
      address: '127.0.0.1',
      idleMs: 60_000,
      maxHoldMs: 600_000,
      isAllowed: (address) => address === '127.0.0.1',
      openPorts,
      record(facts) {
        call.facts = facts;
        call.recording = new CallRecording(facts, new PartWriter(call.sink, describeSessions([]), DEFAULTS), DEFAULTS);
        return call.recording;
      },
      close(reason, timeUs) {
        call.reason = reason;
        call.recording?.end(reason, timeUs);
      },
      wallClockAt: DEFAULTS.wallClockAt,
      warn: (message) => call.warnings.push(message),
    };
    const session = new AnsweredCall(invite, context, nowUs);
    call.hear = (bytes, index = 0, address = '127.0.0.1') =>
      session.receive(bytes, nowUs, { session: index, channel: 'rtp', address, port: 4000 });
    calls.push(call);
    return session;
  };
  const whyFull = (dialogs) => (dialogs >= maxCalls ? 'it is full' : undefined);
  const server = new SipServer({ open, whyFull, onRefusal() {}, onBug: (error) => bugs.push(error) });
  const send = (bytes, port) => sent.push({ ms: nowUs / 1000, port, text: bytes.toString() });
  const peer = { transport, address: '127.0.0.1', port: 5071, local: { address: '127.0.0.1', port: 5060 }, send };
  /** Returns the last message that the bytes caused. */
  const give = async (bytes) => {
    const [message, before] = [parseSipDatagram(bytes), sent.length];
    if (message) server.receive(message, peer, nowUs);
    await setImmediate();
    if (bugs.length > 0) throw bugs[0];
    return sent.slice(before).at(-1)?.text;
  };
  const ask = (method, options) => give(request(method, options));
  const pass = (ms) => {
    for (const endUs = nowUs + 1000 * ms; nowUs < endUs; server.advance(nowUs)) nowUs += 100_000;
  };
  const establish = async (options) => {
    const answer = await ask('INVITE', { offer: OFFER, ...options });
    await ask('ACK', { tag: tagIn(answer) });
    return { answer, tag: tagIn(answer), call: calls.at(-1) };
  };
  return { sent, calls, give, ask, pass, establish };
}

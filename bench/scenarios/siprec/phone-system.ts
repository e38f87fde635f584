/** Sends SIPREC calls over one TCP connection, and their media with `sendmmsg`. */
import { connect, type Socket } from 'node:net';
import { libc } from '../../../recorder/net/batch/libc.js';
import { Slots } from '../../../recorder/net/batch/slots.js';
import { plainSocket, socketAddress } from '../../../recorder/net/batch/socket.js';
import { MessageReader } from '../../../src/rtsp/message.js';
import { type SipMessage, sipMessageOf } from '../../../src/sip/message.js';
import { encodeSip } from '../../../src/sip/server/reply.js';
import { cycleOf, Sender } from '../../media.js';

const PACKET_MS = 20;
const TO = '<sip:recorder@127.0.0.1>';
const PARTIES = [1, 2];

interface SentCall {
  to: string;
  invitedMs: number;
  dueMs: number;
  streams: { port: number; sender: Sender }[];
}

function inviteBody(call: number): string {
  const media = PARTIES.flatMap((n) => [`m=audio ${4000 + 2 * n} RTP/AVP 0`, `a=label:${n}`, 'a=sendonly']);
  const metadata = PARTIES.map(
    (n) => `<participant participant_id="p${n}"><nameID aor="sip:${n}${call}@example.com"/></participant>
      <stream stream_id="s${n}"><label>${n}</label></stream>
      <participantstreamassoc participant_id="p${n}"><send>s${n}</send></participantstreamassoc>`,
  );
  return [
    ...['--b', 'Content-Type: application/sdp', ''],
    ...['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 'c=IN IP4 127.0.0.1', 't=0 0', ...media],
    ...['--b', 'Content-Type: application/rs-metadata+xml', ''],
    `<recording xmlns="urn:ietf:params:xml:ns:recording:1">${metadata.join('')}</recording>`,
    '--b--',
  ].join('\r\n');
}

export class PhoneSystem {
  readonly counts = { started: 0, ended: 0, refused: 0, packets: 0, mostAtOnce: 0 };
  /** From each INVITE to its 200. */
  readonly answerMs: number[] = [];
  readonly #calls = new Map<number, SentCall>();
  readonly #connection: Socket;
  readonly #cycle = cycleOf('pcmu');
  readonly #slots = new Slots(64, false);
  readonly #names = Array.from({ length: this.#slots.count }, (_, slot) => this.#slots.nameOf(slot));
  readonly #socket = plainSocket(4);

  constructor(port: number) {
    const reader = new MessageReader();
    this.#connection = connect({ port, host: '127.0.0.1', noDelay: true }).on('data', (bytes: Buffer) =>
      reader.push(bytes, (item) => item.kind === 'message' && this.#receive(sipMessageOf(item))),
    );
    for (const name of this.#names) name.set(socketAddress({ address: '127.0.0.1', port }));
  }

  start(): void {
    const call = this.counts.started++;
    this.#calls.set(call, { to: TO, invitedMs: performance.now(), dueMs: Infinity, streams: [] });
    this.#request('INVITE', call, TO, inviteBody(call));
  }

  /** Returns false if that call has no answer yet. */
  endOldest(): boolean {
    const call = this.#calls.get(this.counts.ended);
    if (call?.streams.length === 0) return false;
    if (call) this.#request('BYE', this.counts.ended, call.to);
    this.#calls.delete(this.counts.ended++);
    return true;
  }

  /** Sends every packet that is due. */
  sendMedia(): void {
    const [slots, nowMs] = [this.#slots, performance.now()];
    let [count, answered] = [0, 0];
    const flush = (): void => {
      for (let done = 0; done < count; )
        done += libc().check(libc().sendmmsg(this.#socket, slots.headerOf(done), count - done, 0), 'sendmmsg');
      this.counts.packets += count;
      count = 0;
    };
    for (const call of this.#calls.values()) {
      if (call.streams.length > 0) answered++;
      for (; call.dueMs <= nowMs; call.dueMs += PACKET_MS) {
        for (const { port, sender } of call.streams) {
          slots.setLength(count, sender.write(slots.bytes, slots.dataAt(count)));
          this.#names[count++]?.writeUInt16BE(port, 2);
          if (count === slots.count) flush();
        }
      }
    }
    flush();
    this.counts.mostAtOnce = Math.max(this.counts.mostAtOnce, answered);
  }

  close(): void {
    this.#connection.destroy();
    libc().close(this.#socket);
  }

  #receive(message: SipMessage | undefined): void {
    const id = Number(message?.callId);
    const [call, code = 0] = [this.#calls.get(id), message?.status?.code];
    if (message?.method !== 'INVITE' || !call || call.streams.length > 0 || code < 200) return;
    call.to = message.headers.get('to') ?? TO;
    this.#request('ACK', id, call.to);
    if (code !== 200) {
      this.counts.refused++;
      this.#calls.delete(id);
      return;
    }
    call.dueMs = performance.now();
    this.answerMs.push(call.dueMs - call.invitedMs);
    call.streams = [...message.body.toString().matchAll(/^m=audio (\d+)/gm)].map(([, port], i) => ({
      port: Number(port),
      sender: new Sender('pcmu', this.#cycle, 2 * id + i + 1),
    }));
  }

  #request(method: string, call: number, to: string, body = ''): void {
    const headers = {
      Via: `SIP/2.0/TCP 127.0.0.1;branch=z9hG4bK${method}${call}`,
      From: `<sip:sbc@127.0.0.1>;tag=${call}`,
      To: to,
      'Call-ID': `${call}`,
      CSeq: `${method === 'BYE' ? 2 : 1} ${method}`,
      ...(body && { Require: 'siprec', 'Content-Type': 'multipart/mixed;boundary=b' }),
    };
    this.#connection.write(encodeSip(`${method} sip:recorder@127.0.0.1 SIP/2.0`, headers, body));
  }
}

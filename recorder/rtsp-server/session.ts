import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:dgram';
import pLimit from 'p-limit';
import { clamp } from '../../src/collections.js';
import { messageOf } from '../../src/errors.js';
import type { Message } from '../../src/rtsp/message.js';
import { type Outlet, Playback } from '../../src/rtsp/playback.js';
import { pairOf, parseTransports } from '../../src/rtsp/transport.js';
import type { Logger } from '../logger.js';
import { openSocket } from '../net/dgram-receiver.js';
import { onPortPair } from '../net/port-pair.js';
import { SYSTEM_CLOCK } from '../timers/clock.js';
import type { Connection } from './connection.js';
import type { Presentation } from './presentation.js';
import { Refusal, type Reply } from './refusal.js';

const RATE = { min: 1 / 64, max: 64 } as const;
/** A client on this machine could otherwise aim media at a system service. */
const MIN_CLIENT_PORT = 1024;
const MAX_QUEUED_DATAGRAMS = 1024;

interface TrackOutput {
  outlet: Outlet;
  ssrc: number;
}

/** One client's RTSP session. It ends on TEARDOWN, when it is silent for too long, or with the connection that carries its media. */
export class RtspSession {
  readonly id = randomBytes(12).toString('hex');
  readonly presentation: Presentation;
  /** Media goes here and nowhere else, and only from here may the session be used. */
  readonly address: string;
  /** Runs the session's requests one at a time, since they may come on several connections. */
  readonly turns = pLimit(1);
  readonly #playback: Playback;
  readonly #log: Logger;
  readonly #onClose: () => void;
  readonly #timer: NodeJS.Timeout;
  readonly #connections = new Set<Connection>();
  /** In the order of their SETUP requests. */
  readonly #tracks = new Map<number, TrackOutput>();
  #carrier: Connection | undefined;
  #sockets: [rtp: Socket, rtcp: Socket] | undefined;
  #playing: { stop: AbortController; done: Promise<void> } | undefined;
  #isClosed = false;

  constructor(presentation: Presentation, address: string, timeoutMs: number, log: Logger, onClose: () => void) {
    this.presentation = presentation;
    this.address = address;
    this.#playback = new Playback(presentation.playlist);
    this.#log = log;
    this.#onClose = onClose;
    this.#timer = setTimeout(() => this.close(), timeoutMs);
  }

  touch(): void {
    this.#timer.refresh();
  }

  attach(connection: Connection): void {
    this.touch();
    if (connection.isOpen) this.#connections.add(connection);
    connection.sessions.add(this);
  }

  detach(connection: Connection): void {
    this.#connections.delete(connection);
    if (connection === this.#carrier) this.close();
  }

  async setup(number: number, { headers }: Message, connection: Connection): Promise<Reply> {
    const track = this.presentation.tracks[number];
    if (!track) throw new Refusal(404, 'there is no such track');
    if (this.#playing || this.#playback.isMidway) throw new Refusal(455, 'tracks are set up before playing');
    const { outlet, transport } = await this.#transportFor(number, headers.get('transport'), connection);
    const entry: TrackOutput = this.#tracks.get(number) ?? {
      outlet,
      ssrc: this.#playback.add(track, (channel, bytes) => entry.outlet(channel, bytes)),
    };
    entry.outlet = outlet;
    this.#tracks.set(number, entry);
    return { headers: { Transport: `${transport};ssrc=${entry.ssrc.toString(16).padStart(8, '0').toUpperCase()}` } };
  }

  async play({ headers }: Message): Promise<Reply> {
    const { presentation } = this;
    const range = presentation.resolve(headers.get('range'));
    const [scale = 1, speed = 1] = ['scale', 'speed'].map((name) => rateOf(headers.get(name)));
    await this.pause();
    const startMs = range.startMs ?? (this.#playback.isMidway ? undefined : presentation.startMs);
    const cue = await this.#playback.cue({ startMs, endMs: range.endMs, scale, speed });
    const info = [...this.#tracks.keys()].map(
      (number, i) =>
        `url=${presentation.base}/trackID=${number};seq=${cue.starts[i]?.sequence};rtptime=${cue.starts[i]?.timestamp}`,
    );
    const after = (): void => {
      const stop = new AbortController();
      if (this.#isClosed) stop.abort();
      const done = cue.run(SYSTEM_CLOCK, stop.signal).catch((error: unknown) => {
        this.#log.error(`RTSP: ${messageOf(error)}`);
        this.close();
      });
      this.#playing = { stop, done };
    };
    const echo = (name: string, value: number): string | undefined => (headers.has(name) ? String(value) : undefined);
    return {
      headers: {
        Range: presentation.format(range.unit, cue.startMs, range.endMs),
        Scale: echo('scale', scale),
        Speed: echo('speed', speed),
        'RTP-Info': info.join(','),
      },
      after,
    };
  }

  async pause(): Promise<Reply> {
    this.#playing?.stop.abort();
    await this.#playing?.done;
    this.#playing = undefined;
    return {};
  }

  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearTimeout(this.#timer);
    this.#playing?.stop.abort();
    for (const socket of this.#sockets ?? []) socket.close();
    for (const connection of this.#connections) connection.sessions.delete(this);
    this.#onClose();
  }

  /** Picks the first of the client's transports that the server supports. */
  async #transportFor(
    number: number,
    header: string | undefined,
    connection: Connection,
  ): Promise<{ outlet: Outlet; transport: string }> {
    for (const choice of parseTransports(header)) {
      const { protocol, parameters } = choice;
      if (parameters.has('multicast') || /record/i.test(parameters.get('mode') ?? '')) continue;
      if ((parameters.get('destination') || this.address) !== this.address)
        throw new Refusal(403, "media goes only to the client's own address");
      const channels = parameters.has('interleaved')
        ? pairOf(choice, 'interleaved', 0, 255)
        : ([2 * number, 2 * number + 1] as const);
      if (protocol === 'RTP/AVP/TCP' && channels) {
        this.#carrier = connection;
        const outlet: Outlet = (channel, bytes) =>
          connection.sendInterleaved(channels[channel === 'rtp' ? 0 : 1], bytes);
        return { outlet, transport: `RTP/AVP/TCP;unicast;interleaved=${channels.join('-')}` };
      }
      const ports = pairOf(choice, 'client_port', MIN_CLIENT_PORT);
      if (/^RTP\/AVP(\/UDP)?$/.test(protocol) && ports) return this.#overUdp(ports, connection.localAddress);
    }
    throw new Refusal(461, 'this server sends unicast RTP/AVP, over UDP to ports from 1024 or interleaved');
  }

  async #overUdp(ports: [number, number], address: string): Promise<{ outlet: Outlet; transport: string }> {
    this.#sockets ??= await onPortPair((port, channel) =>
      openSocket({ address, port, channel, session: 0, isGroup: false, sources: [], interface: undefined }).then(
        (socket) =>
          socket.on('error', () => {}).on('message', (_, from) => from.address === this.address && this.touch()),
      ),
    );
    const sockets = this.#sockets;
    if (this.#isClosed) {
      for (const socket of sockets) socket.close();
      throw new Refusal(454);
    }
    const outlet: Outlet = (channel, bytes) => {
      const side = channel === 'rtp' ? 0 : 1;
      if (this.#isClosed) return undefined;
      const send = (sent: () => void): void => sockets[side].send(bytes, ports[side], this.address, sent);
      return sockets[side].getSendQueueCount() < MAX_QUEUED_DATAGRAMS
        ? void send(ignore)
        : new Promise((resolve) => send(() => resolve()));
    };
    return {
      outlet,
      transport: `RTP/AVP;unicast;client_port=${ports.join('-')};server_port=${sockets.map((socket) => socket.address().port).join('-')}`,
    };
  }
}

function ignore(): void {}

/**
 * Parses Scale or Speed. An unsupported rate is replaced and the reply gives the one used, as RFC 2326 asks. Reverse
 * play is not supported.
 */
function rateOf(header: string | undefined): number | undefined {
  if (header === undefined) return undefined;
  if (!/^-?\d+(\.\d*)?$/.test(header)) throw new Refusal(400, 'Scale and Speed take a number');
  return Number(header) > 0 ? clamp(Number(header), RATE.min, RATE.max) : 1;
}

/** The SDP of a side that only receives (RFC 3264). It takes every format, since packets are stored as they come. */
import { randomBytes, randomInt } from 'node:crypto';
import { isIPv6 } from 'node:net';
import { entry } from '../../collections.js';
import { joinLines } from '../../sdp/normalise.js';
import { isSending, type RemoteStream, readRemoteStreams } from './remote-streams.js';

const USUAL_AUDIO = [
  'm=audio 9 RTP/AVP 0 8 9 18 111 101',
  'a=rtpmap:0 PCMU/8000',
  'a=rtpmap:8 PCMA/8000',
  'a=rtpmap:9 G722/8000',
  'a=rtpmap:18 G729/8000',
  'a=rtpmap:111 opus/48000/2',
  'a=rtpmap:101 telephone-event/8000',
  'a=fmtp:101 0-16',
  'a=sendonly',
];

/** What to offer to an INVITE that has no offer: this many labelled streams of the usual codecs. */
export function usualStreams(count: number): RemoteStream[] {
  const sections = Array.from({ length: count }, (_, i) => [...USUAL_AUDIO, `a=label:${i + 1}`]);
  return readRemoteStreams(joinLines(sections.flat()));
}

export class LocalDescription {
  readonly #address: string;
  readonly #id = randomInt(2 ** 31);
  #version = 0;
  #last = '';
  /** SDES needs a key of ours, although nothing is sent with it. Each stays the same, so that a refresh changes nothing. */
  readonly #keys = new Map<string, string>();

  constructor(address: string) {
    this.#address = `IN ${isIPv6(address) ? 'IP6' : 'IP4'} ${address}`;
  }

  /** `ports` go by the streams' places. An offer asks for every stream, so that one that is on hold can resume. */
  write(streams: readonly RemoteStream[], ports: readonly (number | undefined)[], role: 'offer' | 'answer'): string {
    const media = joinLines(streams.flatMap((stream, index) => this.#linesOf(stream, index, ports[index], role)));
    if (media !== this.#last) this.#version++;
    this.#last = media;
    const origin = `o=asfrec ${this.#id} ${this.#version} ${this.#address}`;
    return joinLines(['v=0', origin, 's=-', `c=${this.#address}`, 't=0 0']) + media;
  }

  #linesOf(stream: RemoteStream, index: number, port: number | undefined, role: 'offer' | 'answer'): string[] {
    const { section, echoed, crypto, isAccepted } = stream;
    const [media, , ...rest] = section.line.split(' ');
    const mediaLine = (at: number): string => [media, at, ...rest].join(' ');
    if (!isAccepted || port === undefined)
      return [mediaLine(0), ...echoed.filter((line) => /^a=(label|mid)/.test(line))];
    const direction = role === 'offer' || isSending(stream) ? 'a=recvonly' : 'a=inactive';
    return [mediaLine(port), ...echoed, ...(crypto ? [this.#cryptoLine(crypto, index)] : []), direction];
  }

  #cryptoLine({ tag, suite, keys }: NonNullable<RemoteStream['crypto']>, index: number): string {
    const bytes = (keys[0]?.suite.keyBytes ?? 0) + (keys[0]?.suite.saltBytes ?? 0);
    const key = entry(this.#keys, `${index} ${bytes}`, () => randomBytes(bytes).toString('base64'));
    return `a=crypto:${tag} ${suite} inline:${key}`;
  }
}

/**
 * Row and column parity (SMPTE 2022-1, RFC 6015). The media's packets are laid out in rows, and each row and each column
 * gets a parity packet. Those of the columns go to the media's port plus 2, and those of the rows to its port plus 4.
 */
import { formatEndpoint } from '../address.js';
import type { Span } from '../io/span.js';
import { RTP_BIT } from '../rtp/packet.js';
import { bareSession, type RtpSession } from '../sdp/description.js';
import { defaultFormat, type PayloadFormat } from '../sdp/payload-format.js';
import type { RepairOffer } from './offer.js';
import type { Parity } from './ulpfec.js';

const HEADER_BYTES = 16;
const PORT_STEPS = [2, 4];
/** The payload type that SMPTE 2022-1's senders use. */
const PAYLOAD_TYPE = 96;
/** From a column's first packet to its last. The standard's matrix has at most 100, and some senders go beyond. */
const MAX_MATRIX_PACKETS = 400;

/** RFC 6015's name, DVB's, and the one in Pro-MPEG equipment's SDP. */
const ENCODINGS = ['1D-INTERLEAVED-PARITYFEC', 'VND.DVB.IPTV.ALFEC-BASE', '2DPARITYFEC'] as const;

export function isMatrixFormat({ encoding }: PayloadFormat): boolean {
  return (ENCODINGS as readonly string[]).includes(encoding);
}

export function matrixFormat(payloadType: number): PayloadFormat {
  return { ...defaultFormat(payloadType, 'application'), encoding: ENCODINGS[0], clockRateHz: 90_000 };
}

/** The sessions on which a session's column and row parity arrive. */
export function matrixSessionsOf({ rtp: { address, port } }: RtpSession): RtpSession[] {
  const format = matrixFormat(PAYLOAD_TYPE);
  return PORT_STEPS.map((step) => {
    const session = bareSession({ address, port: port + step });
    return { ...session, rtcp: session.rtp, formats: [format] };
  });
}

/** By its header: the E bit, no mask, XOR as its type, and a row or column that fits a matrix. */
export function isMatrixParity(payload: Span): boolean {
  if (payload.length <= HEADER_BYTES || (payload.u32(4) & 0x80ff_ffff) >>> 0 !== 0x8000_0000) return false;
  const [offset, count] = [payload.u8(13), payload.u8(14)];
  return (payload.u8(12) & 0xbf) === 0 && offset * count > 0 && offset * count <= MAX_MATRIX_PACKETS;
}

/** Undefined unless it is such parity. `marker` is the parity packet's own. The result owns its bytes. */
export function readMatrixParity(payload: Span, marker: boolean): Parity | undefined {
  if (!isMatrixParity(payload)) return undefined;
  // The same fields as RFC 5109's header has, in that header's order.
  const header = Buffer.alloc(10);
  header[1] = (marker ? RTP_BIT.marker : 0) | (payload.u8(4) & 0x7f);
  header.writeUInt32BE(payload.u32(8), 4);
  header.writeUInt16BE(payload.u16(2), 8);
  return {
    sequences: Array.from({ length: payload.u8(14) }, (_, i) => (payload.u16(0) + i * payload.u8(13)) & 0xffff),
    header,
    data: Buffer.from(payload.slice(HEADER_BYTES).view),
    isMatrix: true,
  };
}

/**
 * Which sessions may carry parity for which. One that is described as parity protects any media. One that nothing
 * describes may protect a transport stream, and its packets then have to show that they are parity.
 */
export class MatrixLinks {
  /** For each session of parity, those that it may protect, the likelier first. */
  readonly #media = new Map<number, number[]>();
  /** For each session of media, whether its parity is described as such. */
  readonly #protected = new Map<number, boolean>();
  readonly #offers: readonly RepairOffer[];

  constructor(offers: readonly RepairOffer[]) {
    this.#offers = offers;
    const byName = new Map<string, number>();
    offers.forEach(({ rtp, formats }, session) => {
      if (rtp?.port && !formats.some(isMatrixFormat)) byName.set(formatEndpoint(rtp), session);
    });
    let previous: number[] = [];
    offers.forEach(({ rtp, formats }, session) => {
      const isDescribed = formats.some(isMatrixFormat);
      const below = PORT_STEPS.flatMap(
        (step) => (rtp && byName.get(formatEndpoint({ ...rtp, port: rtp.port - step }))) ?? [],
      );
      // An SDP may put parity anywhere, and then lists it after its media.
      if (isDescribed) this.#link(session, below.length > 0 ? below : previous, true);
      else if (formats.length === 0) this.#link(session, below, false);
      if (!isDescribed) previous = [session];
    });
  }

  mediaOf(session: number): readonly number[] {
    return this.#media.get(session) ?? [];
  }

  /** Whether a session's packets must be kept for parity to work on. Without their format, whether some may. */
  protects(session: number, format?: PayloadFormat): boolean {
    const isDescribed = this.#protected.get(session);
    if (isDescribed !== false) return isDescribed === true;
    if (format) return format.encoding === 'MP2T';
    const { formats, media } = this.#offers[session] as RepairOffer;
    return formats.length > 0 ? formats.some(({ encoding }) => encoding === 'MP2T') : media === 'video';
  }

  /** Whether a session's packets may be parity. Without their format, whether some may. */
  carriesParity(session: number, format?: PayloadFormat): boolean {
    if (!format) return this.#media.get(session)?.some((media) => this.protects(media)) ?? false;
    return this.#media.has(session) && (format.encoding === '' || isMatrixFormat(format));
  }

  #link(parity: number, media: number[], isDescribed: boolean): void {
    if (media.length > 0) this.#media.set(parity, media);
    for (const session of media) this.#protected.set(session, isDescribed || this.#protected.get(session) === true);
  }
}

/** A recording's loss, jitter and estimated speech quality. docs/catalogue.md gives the method and its assumptions. */
import { clamp, groupBy, largest, sum } from '../collections.js';
import { sourceKey } from '../rtp/packet.js';
import type { RecordingReport, SourceReport, StreamReport } from './report.js';

/** Each figure is that of the worst source, and null if no source has one. */
export interface Quality {
  lossPercent: number | null;
  /** The mean of RFC 3550's interarrival jitter. */
  jitterMs: number | null;
  /** The mean opinion score by the E-model, from 1 to 4.41. */
  mos: number | null;
}

/** A codec's equipment impairment factor and its robustness to packet loss (ITU-T G.113, Appendix I). */
type Impairment = readonly [ie: number, bpl: number];

const G711: Impairment = [0, 25.1];
/** For codecs that have an Ie and no Bpl. */
const ASSUMED_BPL = 10;

const IMPAIRMENTS = new Map<string, Impairment>([
  // The narrowband model has nothing better than G.711, so wideband and linear audio are rated as that.
  ...['PCMU', 'PCMA', 'G722', 'OPUS', 'AMR-WB', 'L16', 'L24'].map((name) => [name, G711] as const),
  ['G729', [11, 19]],
  ['G723', [15, 16.1]],
  ['AMR', [5, 10]],
  ['GSM-EFR', [5, 10]],
  ['ILBC', [11, 32]],
  ['GSM', [20, ASSUMED_BPL]],
  ['G728', [7, ASSUMED_BPL]],
  ['G726-40', [2, ASSUMED_BPL]],
  ['G726-32', [7, ASSUMED_BPL]],
  ['G726-24', [25, ASSUMED_BPL]],
  ['G726-16', [50, ASSUMED_BPL]],
]);

/** The rating with every parameter of ITU-T G.107 at its default. */
const DEFAULT_RATING = 93.2;
/** A recorder cannot see the delay from mouth to ear. It is taken as this, plus a buffer that absorbs the jitter. */
const BASE_DELAY_MS = 60;
const BUFFER_PER_JITTER = 4;
/** A source with fewer packets counts only if there is no larger one, so that a stray does not rate a call. */
const MIN_PACKETS = 50;
const NOT_MEDIA = new Set(['TELEPHONE-EVENT', 'CN', 'RTX', 'ULPFEC']);

/** G.107's Idd. */
function delayImpairment(delayMs: number): number {
  if (delayMs <= 100) return 0;
  const x = Math.log2(delayMs / 100);
  return 25 * ((1 + x ** 6) ** (1 / 6) - 3 * (1 + (x / 3) ** 6) ** (1 / 6) + 2);
}

/** Null for a codec that the model has no figures for. Loss is taken to be random. */
export function mosOf(codec: string, lossPercent: number, jitterMs: number): number | null {
  const impairment = IMPAIRMENTS.get(codec.replace(/^AAL2-/, '').replace(/^G729[AB]+$/, 'G729'));
  if (!impairment) return null;
  const [ie, bpl] = impairment;
  const effectiveIe = ie + ((95 - ie) * lossPercent) / (lossPercent + bpl);
  const r = clamp(DEFAULT_RATING - delayImpairment(BASE_DELAY_MS + BUFFER_PER_JITTER * jitterMs) - effectiveIe, 0, 100);
  // G.107, Annex B.
  return Math.max(1, 1 + 0.035 * r + r * (r - 60) * (100 - r) * 7e-6);
}

function rateSource(source: SourceReport, streams: readonly StreamReport[], isCapture: boolean): Quality {
  const { packets, duplicates, lost, repaired } = source;
  const expected = Math.max(1, packets - (isCapture ? duplicates : 0) + lost);
  // Only capture mode counts a packet as lost when it was recovered.
  const unheard = Math.max(0, lost - (isCapture ? sum(Object.values(repaired), Number) : 0));
  const jitterMs = source.jitterMs?.mean ?? null;
  const main = streams.reduce((most, each) => (each.packets > most.packets ? each : most));
  return {
    lossPercent: (100 * lost) / expected,
    jitterMs,
    mos: mosOf(main.codec ?? '', (100 * unheard) / expected, jitterMs ?? 0),
  };
}

export function qualityOf({ mode, sources, streams }: RecordingReport): Quality {
  const keyOf = ({ session, ssrc, collision = 0 }: SourceReport | StreamReport): number =>
    sourceKey({ session, ssrc, collision });
  const media = groupBy(
    streams.filter(({ codec }) => !NOT_MEDIA.has(codec ?? '')),
    keyOf,
  );
  const senders = sources.filter((source) => source.packets > 0 && media.has(keyOf(source)));
  const minPackets = largest(senders, ({ packets }) => packets) >= MIN_PACKETS ? MIN_PACKETS : 0;
  const rated = senders
    .filter(({ packets }) => packets >= minPackets)
    .map((source) => rateSource(source, media.get(keyOf(source)) as StreamReport[], mode === 'capture'));
  const worst = (name: keyof Quality, pick: (...values: number[]) => number): number | null => {
    const values = rated.flatMap((each) => each[name] ?? []);
    return values.length > 0 ? Math.round(100 * pick(...values)) / 100 : null;
  };
  return {
    lossPercent: worst('lossPercent', Math.max),
    jitterMs: worst('jitterMs', Math.max),
    mos: worst('mos', Math.min),
  };
}

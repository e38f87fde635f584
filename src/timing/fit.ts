/** Gives each of a source's frames its time, from all the witnesses. docs/timing.md has the rules. */
import { clamp } from '../collections.js';
import { nearestCommonRate } from '../rtp/report-history.js';
import { allowForLostPictures } from './b-frames/lost-pictures.js';
import { MAX_UNCONFIRMED_GAP_US } from './claims.js';
import { type Arrivals, arrivalsOf } from './delays.js';
import { driftOf } from './drift.js';
import type { Frames } from './frame-log.js';
import { type MediaTime, mediaTime } from './media-time.js';
import { fitRate, type RateFit } from './rate.js';
import { allowForDurations, allowForLag } from './sender-lag.js';

/** Whom to believe. `auto` weighs one against the other. */
export type ClockChoice = 'auto' | 'timestamps' | 'arrival';

export interface FitOptions {
  choice: ClockChoice;
  rateHz: number;
  isAudio: boolean;
  /** Whether something else has shown that media from this sender comes at this many times its real length. */
  isUnreal(stretch: number): boolean;
}

/** A step of the timestamps that was closed, or a pause that they did not show. */
export interface Adjustment {
  kind: 'step' | 'pause';
  frame: number;
  sizeUs: number;
}

/** All series are in the order of the frames. */
export interface Fit {
  timesUs: Float64Array;
  /** The real time that a microsecond of each frame takes. */
  stretches: Float64Array;
  /** The same for the stream as a whole. */
  stretch: number;
  /** How many times as fast as the samples the timestamps run. */
  scale: number;
  /** Set if arrival was left out of it, as not being real: the time it took for a microsecond of the media. */
  unrealStretch: number | undefined;
  /** False if the times only count from the first frame's arrival, and are not tied to any other's. */
  followsArrival: boolean;
  adjustments: Adjustment[];
  /** How many frames a decoder must hold back. */
  reorderDepth: number;
}

/** Audio that comes faster than this, or slower, is not timed by its arrival, unless it fits another common rate. */
const AUDIO_STRETCH = { min: 0.8, max: 1.5 } as const;
/** Frames a second that a camera or a microphone might really make. */
const ORDINARY_RATE = { min: 0.9, maxVideo: 65, maxAudio: 110 } as const;
/** With `--clock arrival`, sound that is no later than this goes on without a gap. */
const ARRIVAL_SLACK_US = 60_000;

type Placed = Pick<Fit, 'timesUs' | 'stretches' | 'stretch' | 'followsArrival'> & {
  unrealStretch?: number;
  /** By frame, on the media's own clock. */
  claimedUs(frame: number): number;
  pausesUs: ReadonlyMap<number, number>;
};

export function fitFrames(frames: Frames, options: FitOptions): Fit {
  const media = mediaTime(frames, options.rateHz, options.choice === 'timestamps');
  const arrivals = arrivalsOf(frames.arrivalsUs);
  const arrivalsUs = arrivals.timesUs;
  const hasSamples = (frames.durationsUs[0] as number) > 0;
  if (options.choice === 'auto') {
    if (hasSamples) allowForDurations(arrivalsUs, frames.durationsUs, media);
    else if (!allowForLag(arrivals, media)) allowForLostPictures(arrivalsUs, media);
  }
  const placed =
    options.choice === 'timestamps'
      ? byTimestamps(media, arrivalsUs, Infinity)
      : options.choice === 'arrival'
        ? byArrival(media, arrivalsUs, hasSamples)
        : byBoth(media, arrivals, hasSamples, options);
  const { stretch, followsArrival, unrealStretch } = placed;
  return {
    timesUs: inSendingOrder(placed.timesUs, media),
    stretches: inSendingOrder(placed.stretches, media),
    stretch,
    scale: media.scale,
    unrealStretch,
    followsArrival,
    adjustments: options.choice === 'arrival' ? [] : adjustmentsOf(media, placed),
    reorderDepth: media.order?.depth ?? 0,
  };
}

/** The Nth picture that is shown was timed by the Nth that arrived, as an encoder's steady pace would have it. */
function inSendingOrder(values: Float64Array, { order }: MediaTime): Float64Array {
  if (!order) return values;
  const sent = new Float64Array(values.length);
  for (let place = 0; place < values.length; place++) sent[order.frames[place] as number] = values[place] as number;
  return sent;
}

function byBoth(media: MediaTime, arrivals: Arrivals, hasSamples: boolean, options: FitOptions): Placed {
  const [fit, arrivalsUs] = [fitRate(media, arrivals), arrivals.timesUs];
  const pace = ((arrivalsUs.at(-1) as number) - (arrivalsUs[0] as number)) / (media.gaplessUs.at(-1) as number);
  const isRushed = fit.steadyWindows === 0 && pace < AUDIO_STRETCH.min;
  if (!isRushed && isRealRate(fit.stretch, media, hasSamples, options)) return onFloor(fit, hasSamples);
  const unrealStretch = isRushed ? pace : fit.stretch;
  return { ...byTimestamps(media, arrivalsUs, MAX_UNCONFIRMED_GAP_US), unrealStretch };
}

function isRealRate(stretch: number, { intervalUs }: MediaTime, hasSamples: boolean, options: FitOptions): boolean {
  if (stretch >= AUDIO_STRETCH.min && stretch <= AUDIO_STRETCH.max) return true;
  if (options.isUnreal(stretch)) return false;
  if (hasSamples) {
    const trueHz = options.rateHz / stretch;
    return stretch > 1 && trueHz > 7900 && Math.abs(nearestCommonRate(trueHz) / trueHz - 1) < 0.01;
  }
  const perSecond = 1e6 / (stretch * intervalUs);
  return perSecond >= ORDINARY_RATE.min && perSecond <= ORDINARY_RATE[options.isAudio ? 'maxAudio' : 'maxVideo'];
}

function onFloor(fit: RateFit, hasSamples: boolean): Placed {
  const { timesUs, stretch, pausesUs } = fit;
  const knots = driftOf(fit, hasSamples ? 1 - AUDIO_STRETCH.min : Infinity);
  const stretches = new Float64Array(timesUs.length);
  for (const [n, { frame, offsetUs, slope }] of knots.entries()) {
    const fromUs = timesUs[frame] as number;
    for (let i = frame, stop = knots[n + 1]?.frame ?? timesUs.length; i < stop; i++) {
      timesUs[i] = (timesUs[i] as number) + offsetUs + slope * ((timesUs[i] as number) - fromUs);
      stretches[i] = stretch * (1 + slope);
    }
  }
  const claimedUs = (frame: number): number => (fit.claimedUs.get(frame) ?? 0) / stretch;
  return { timesUs, stretches, stretch, followsArrival: true, claimedUs, pausesUs };
}

/** Time cannot run backwards, so a step back is closed even here. */
function byTimestamps({ gaplessUs, claimsUs }: MediaTime, arrivalsUs: Float64Array, maxGapUs: number): Placed {
  const claimedUs = (frame: number): number =>
    (claimsUs[frame] as number) <= maxGapUs ? (claimsUs[frame] as number) : 0;
  let offsetUs = arrivalsUs[0] as number;
  const timesUs = gaplessUs.slice();
  for (let i = 0; i < timesUs.length; i++) {
    offsetUs += claimedUs(i);
    timesUs[i] = (timesUs[i] as number) + offsetUs;
  }
  return { ...unstretched(timesUs), followsArrival: false, claimedUs };
}

/** Sound that comes early waits for the sound before it. */
function byArrival({ gaplessUs }: MediaTime, arrivalsUs: Float64Array, hasSamples: boolean): Placed {
  const timesUs = arrivalsUs;
  for (let i = 1; i < timesUs.length; i++) {
    const stepUs = (gaplessUs[i] as number) - (gaplessUs[i - 1] as number);
    const nextUs = (timesUs[i - 1] as number) + (hasSamples ? stepUs : clamp(stepUs, 0, 1000));
    if ((timesUs[i] as number) <= nextUs + (hasSamples ? ARRIVAL_SLACK_US : 0)) timesUs[i] = nextUs;
  }
  return { ...unstretched(timesUs), followsArrival: true, claimedUs: () => 0 };
}

function unstretched(timesUs: Float64Array): Pick<Placed, 'timesUs' | 'stretches' | 'stretch' | 'pausesUs'> {
  return { timesUs, stretches: new Float64Array(timesUs.length).fill(1), stretch: 1, pausesUs: new Map() };
}

/** Steps in a row that go the same way, as while a clock stands still, are listed as one. */
function adjustmentsOf(
  { excessesUs, noiseUs, order }: MediaTime,
  { claimedUs, pausesUs, stretch }: Placed,
): Adjustment[] {
  const frameAt = (place: number): number => order?.frames[place] ?? place;
  const steps: Adjustment[] = [];
  for (let i = 1, lastAt = -1; i < excessesUs.length; i++) {
    if (Math.abs(excessesUs[i] as number) <= noiseUs) continue;
    const sizeUs = stretch * ((excessesUs[i] as number) - claimedUs(i));
    if (Math.abs(sizeUs) <= stretch * noiseUs) continue;
    const last = steps.at(-1);
    if (last && lastAt === i - 1 && Math.sign(last.sizeUs) === Math.sign(sizeUs)) last.sizeUs += sizeUs;
    else steps.push({ kind: 'step', frame: frameAt(i), sizeUs });
    lastAt = i;
  }
  const pauses = [...pausesUs].map(([place, sizeUs]): Adjustment => ({ kind: 'pause', frame: frameAt(place), sizeUs }));
  return [...steps, ...pauses].sort((a, b) => a.frame - b.frame);
}

/** Seeded scenarios for the simulator, and the comparison of what plays with its truth. */
import { random, range } from '../support/packets.js';
import { drainMsOf, PACKET_SAMPLES, pictureNumberOf, sampleAt } from './simulator.js';

export const SENDER_FAULTS = ['pause', 'step', 'stepBack', 'silence', 'restart', 'newSsrc'];
export const NETWORK_FAULTS = ['queue', 'stall', 'storm', 'late', 'duplicates', 'loss'];

/** Sender faults fall on a keyframe, where a real encoder has nothing left to send. */
const GOP_MS = 960;
const CALM_MS = 4000;
/** A source must last this long for an error of its rate to be told from a queue. */
const OPENING_MS = 7500;

export function faultOf(kind, sizeMs, atMs, next = () => 0.5) {
  const at = SENDER_FAULTS.includes(kind) ? Math.ceil(atMs / GOP_MS) * GOP_MS : atMs;
  if (kind === 'stepBack') return { kind: 'step', atMs: at, sizeMs: -sizeMs };
  if (kind !== 'queue') return { kind, atMs: at, sizeMs };
  return {
    kind,
    atMs,
    sizeMs,
    riseMs: 600 + sizeMs / (0.2 + 3 * next()),
    holdMs: 8000 * next() ** 3,
    drainRate: 0.3 + 0.65 * next(),
  };
}

/** For how long a fault disturbs arrival, or takes up media. */
function spanOf(fault) {
  if (fault.kind === 'queue') return fault.riseMs + fault.holdMs + drainMsOf(fault);
  return (
    { stall: fault.sizeMs, silence: fault.sizeMs, loss: fault.sizeMs, storm: 2000, duplicates: fault.sizeMs }[
      fault.kind
    ] ?? 0
  );
}

export function alone(kind, sizeMs, more = {}) {
  const fault = faultOf(kind, sizeMs, 6000);
  return { lengthMs: fault.atMs + spanOf(fault) + 6000, faults: [fault], ...more };
}

/**
 * Several faults with sizes from 10 ms to a minute, on a path with jitter, from a sender whose clock may be off. Faults
 * of the sender fall inside those of the network, but for what no receiver could tell: where in a stall, a storm or a
 * loss a pause began.
 */
export function combined(seed) {
  const next = random(seed * 7919 + 13);
  for (const _ of range(3)) next();
  const pick = (choices) => choices[Math.floor(next() * choices.length)];
  const size = () => Math.round(10 * 6000 ** next());
  const scenario = {
    seed,
    jitterMs: pick([0, 3, 10, 30]),
    skew: pick([0, 0, 1e-4, -3e-4, 2e-3, -5e-3, 0.05, -0.12]),
    stampRate: pick([{}, {}, {}, {}, { audio: 6 }, { video: 11.1 }, { audio: 0.5, video: 0.1 }]),
    bFrames: next() < 0.3,
    reports: next() < 0.7,
    faults: [],
  };
  if (scenario.reports) scenario.delayMs = { video: pick([0, 300]) };
  const wallMsOf = (mediaMs) => {
    const pauses = scenario.faults.filter(({ kind, atMs }) => /pause|restart|newSsrc/.test(kind) && atMs <= mediaMs);
    return pauses.reduce((sum, { sizeMs }) => sum + sizeMs, mediaMs) / (1 + scenario.skew);
  };
  let mediaMs = OPENING_MS;
  for (const _ of range(2 + Math.floor(3 * next()))) {
    const network = faultOf(pick(NETWORK_FAULTS), size(), wallMsOf(mediaMs), next);
    const kind = pick(SENDER_FAULTS);
    const staysOutside = kind === 'newSsrc' || (/pause|restart/.test(kind) && /stall|storm|loss/.test(network.kind));
    const untilMs = mediaMs + spanOf(network) * (1 + scenario.skew);
    const sender = faultOf(
      kind,
      size(),
      staysOutside || next() < 0.4 ? untilMs + CALM_MS : mediaMs + next() * spanOf(network),
    );
    if (kind.startsWith('step')) sender.only = pick(['audio', 'video', undefined]);
    // With B-frames, a small step back makes timestamps that no one could tell from theirs.
    if (scenario.bFrames && sender.sizeMs < 0 && sender.sizeMs > -500) sender.only = 'audio';
    if (scenario.bFrames) sender.atMs += 40;
    if (scenario.bFrames && kind === 'newSsrc') sender.kind = 'restart';
    scenario.faults.push(network, sender);
    mediaMs = Math.max(untilMs, sender.atMs + spanOf(sender)) + (kind === 'newSsrc' ? OPENING_MS : CALM_MS);
  }
  return { ...scenario, lengthMs: mediaMs + CALM_MS };
}

const SAMPLE_INDEXES = range(PACKET_SAMPLES);

/** The packets in a run of 16-bit samples: their numbers by the truth, and the silence before each, in samples. */
function packetsIn(samples, truth, faults) {
  const gaps = [];
  let at = 0;
  for (const { number } of truth) {
    const from = at;
    while (samples[at] === 0) at++;
    if (SAMPLE_INDEXES.some((i) => samples[at + i] !== sampleAt(PACKET_SAMPLES * number + i))) {
      faults.push(`the sound of packet ${number} is not in its place`);
      return gaps;
    }
    gaps.push({ silence: at - from, at });
    at += PACKET_SAMPLES;
  }
  if (at < samples.length) faults.push(`${samples.length - at} samples follow the last packet`);
  return gaps;
}

export const samplesOf = (bytes) => new Int16Array(Uint8Array.from(bytes).buffer);

/** What is wrong with a playable file's streams. Times may be off by `toleranceMs`, and so may a gap's length. */
export function faultsIn(streams, { audio, video }, { skew = 0 }, toleranceMs) {
  const faults = [];
  const errors = [];
  if (streams.length !== Math.sign(audio.length) + Math.sign(video.length))
    faults.push(`there are ${streams.length} tracks`);
  const sound = streams.find(({ media }) => media === 'audio');
  if (audio.length > 0) {
    const found = packetsIn(samplesOf(sound.data), audio, faults);
    let [frame, frameStart] = [0, 0];
    const sampleMs = 1 / 8 / (1 + skew);
    for (const [i, { silence, at }] of found.entries()) {
      const { trueMs, number } = audio[i];
      const trueGapMs = i === 0 ? 0 : trueMs - audio[i - 1].trueMs - PACKET_SAMPLES * sampleMs;
      // A gap that is no longer than the tolerance may be found a few packets off.
      const isNearGap = () =>
        range(17).some((j) => audio[i + j - 8]?.trueMs - audio[i + j - 9]?.trueMs > 21 / (1 + skew));
      if (
        Math.abs(silence * sampleMs - trueGapMs) > toleranceMs + Math.min(Math.abs(skew), 0.005) * trueGapMs ||
        (silence > 0 && trueGapMs < 1 && !isNearGap())
      )
        faults.push(`packet ${number} follows ${silence * sampleMs} ms of silence, for ${trueGapMs}`);
      for (; frameStart + sound.frames[frame].data.length / 2 <= at; frame++)
        frameStart += sound.frames[frame].data.length / 2;
      errors.push({ what: `packet ${number}`, ms: sound.frames[frame].timeMs + (at - frameStart) * sampleMs - trueMs });
    }
  }
  const frames = streams.find(({ media }) => media === 'video')?.frames ?? [];
  const wrong = video.findIndex(({ number }, i) => !frames[i] || pictureNumberOf(frames[i].data) !== number);
  if (wrong >= 0 || frames.length > video.length) faults.push(`picture ${wrong} is not in its place`);
  else errors.push(...pictureErrors(frames, video));
  const usualMs = errors.map(({ ms }) => ms).sort((a, b) => a - b)[errors.length >> 1];
  const off = errors.filter(({ ms }) => Math.abs(ms - usualMs) > toleranceMs);
  if (off.length > 0)
    faults.push(`${off.length} times are off, first that of ${off[0].what} by ${Math.round(off[0].ms - usualMs)} ms`);
  return faults.slice(0, 5);
}

/** ASF has decode times. With B-frames those are the times of showing, in order and one picture later. */
function pictureErrors(frames, video) {
  const shownMs = video.map(({ trueMs }) => trueMs).sort((a, b) => a - b);
  const depth = video.some(({ trueMs }, i) => trueMs !== shownMs[i]) ? 1 : 0;
  return frames
    .slice(2 * depth)
    .map(({ timeMs }, i) => ({ what: `picture ${i + 2 * depth}`, ms: timeMs - shownMs[i + depth] }));
}

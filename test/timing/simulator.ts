/**
 * A sender and a network that know the truth. Numbered samples and pictures go in, and packets with their arrival come
 * out, together with the time at which each was captured. It uses none of the product's code but its test encoder.
 */
import { packetize } from '../../captures/h264.js';
import { pictures } from '../support/media.js';
import { be32, concat, inOrder, random, range, report, rtp, sdes, sdp, sr } from '../support/packets.js';

export const SIMULATED_SDP = sdp(
  'm=audio 5004 RTP/AVP 97',
  'a=rtpmap:97 L16/8000',
  'm=video 5006 RTP/AVP 96',
  'a=rtpmap:96 H264/90000',
);

export const PACKET_SAMPLES = 160;
/** No sample is 0, so silence cannot be mistaken for sound. */
export const sampleAt = (index) => 1 + (index % 30_011);

const GOP = pictures(24, 24);
/** With two B-frames between the others, the place at which the Nth picture that is sent is shown. */
const shownAt = (n) => (n === 0 ? 0 : n % 3 === 1 ? n + 2 : n - 1);

const KINDS = {
  audio: {
    session: 0,
    pt: 97,
    rateHz: 8000,
    frameMs: 20,
    payloads: (n) => {
      const bytes = Buffer.alloc(2 * PACKET_SAMPLES);
      for (let i = 0; i < PACKET_SAMPLES; i++) bytes.writeInt16BE(sampleAt(PACKET_SAMPLES * n + i), 2 * i);
      return [bytes];
    },
  },
  video: {
    session: 1,
    pt: 96,
    rateHz: 90_000,
    frameMs: 40,
    // A picture's number follows its slice, with a bit set in each byte so that it makes no start code.
    payloads: (n, bFrames) => {
      const units = GOP[(bFrames && n > 1 ? n - 1 : n) % GOP.length];
      const number = be32(0x8080_8080 | (n & 0x7f) | ((n << 1) & 0x7f00) | ((n << 2) & 0x7f_0000));
      return [...units.slice(0, -1), concat(units.at(-1), number)].flatMap((unit) => packetize(unit, 600));
    },
  },
};

export const pictureNumberOf = (data) =>
  (data.at(-1) & 0x7f) | ((data.at(-2) & 0x7f) << 7) | ((data.at(-3) & 0x7f) << 14);

const applies = (kind) => (fault) => (fault.only ?? kind) === kind;
const total = (faults, amountOf) => faults.reduce((sum, fault) => sum + amountOf(fault), 0);
const has =
  (...names) =>
  (fault) =>
    names.includes(fault.kind);

/**
 * The sender's faults have an `atMs` in the media:
 * - `pause`: it stops for `sizeMs`, and goes on with the next timestamp.
 * - `step`: its timestamps jump by `sizeMs`, either way.
 * - `silence`: it sends no sound for `sizeMs`, and its timestamps show that.
 * - `restart`, `newSsrc`: after `sizeMs` it comes back with other numbers.
 * `skew` makes its whole clock run that much faster, and `stampRate` only its timestamps.
 */
function send(kind, { lengthMs, faults = [], skew = 0, stampRate = {}, bFrames = false, reports = true }, next) {
  const { session, pt, rateHz, frameMs, payloads } = KINDS[kind];
  const own = faults.filter(applies(kind));
  const bases = range(1 + own.length).map(() => ({
    seq: Math.floor(next() * 65_536),
    ts: Math.floor(next() * 2 ** 32),
  }));
  const stateAt = (mediaMs) => {
    const past = own.filter(({ atMs }) => atMs <= mediaMs);
    const run = past.filter(has('restart', 'newSsrc')).length;
    const stampedMs = (mediaMs + total(past.filter(has('step')), ({ sizeMs }) => sizeMs)) * (stampRate[kind] ?? 1);
    return {
      run,
      ssrc: 10 * past.filter(has('newSsrc')).length + session + 1,
      ts: Math.round(bases[run].ts + (stampedMs * rateHz) / 1000) % 2 ** 32,
      wallMs: (mediaMs + total(past.filter(has('pause', 'restart', 'newSsrc')), ({ sizeMs }) => sizeMs)) / (1 + skew),
    };
  };
  const isSilent = (mediaMs) =>
    kind === 'audio' &&
    own.some((each) => each.kind === 'silence' && mediaMs >= each.atMs && mediaMs < each.atMs + each.sizeMs);
  const [packets, frames] = [[], []];
  const count = 3 * Math.floor(lengthMs / frameMs / 3) + 1;
  for (let n = 0, sent = 0; n < count; n++) {
    if (isSilent(n * frameMs)) continue;
    const { wallMs: ms, run, ssrc } = stateAt(n * frameMs);
    const shown = stateAt((kind === 'video' && bFrames ? shownAt(n) : n) * frameMs);
    const number = frames.push({ number: frames.length, trueMs: shown.wallMs }) - 1;
    const all = payloads(number, bFrames);
    for (const [i, payload] of all.entries()) {
      const marker = kind === 'video' && i === all.length - 1;
      const bytes = rtp({ pt, ssrc, seq: bases[run].seq + sent++, ts: shown.ts, marker, payload });
      packets.push({ ms, session, kind, number, bytes });
    }
  }
  for (let mediaMs = 500 + 700 * session; reports && mediaMs < lengthMs; mediaMs += 5000) {
    const { wallMs, ssrc, ts } = stateAt(mediaMs);
    packets.push({ ...report(wallMs, [sr(ssrc, wallMs / 1000, ts), sdes(ssrc, { CNAME: 'one' })], session), kind });
  }
  return { packets, frames };
}

/**
 * The network's faults have an `atMs` on the wall clock, and all keep every packet but `loss`:
 * - `queue`: the delay grows to `sizeMs` over `riseMs`, stays for `holdMs`, and drains.
 * - `stall`: nothing gets through for `sizeMs`, and then all of it at once.
 * - `storm`: for two seconds each packet is delayed by up to `sizeMs`.
 * - `late`: one packet is delayed by `sizeMs`. `duplicates`: those of one second come again after `sizeMs`.
 * - `loss`: the sound of `sizeMs` is lost.
 */
function carry(packets, { faults = [], jitterMs = 0, delayMs = {} }, next) {
  const arrived = [];
  const delayed = new Set();
  for (const packet of packets) {
    const own = faults.filter(applies(packet.kind));
    const within = (spanMs) => (fault) => packet.ms >= fault.atMs && packet.ms < fault.atMs + (spanMs ?? fault.sizeMs);
    if (packet.kind === 'audio' && own.filter(has('loss')).some(within())) continue;
    let ms = packet.ms + total(own.filter(has('queue')), (queue) => queueDelayMs(queue, packet.ms - queue.atMs));
    for (const { atMs, sizeMs } of own.filter(has('stall')))
      if (ms >= atMs && ms < atMs + sizeMs) ms = atMs + sizeMs + (ms - atMs) / 1000;
    ms += total(own.filter(has('storm')).filter(within(2000)), ({ sizeMs }) => sizeMs * next());
    const late = own.find((fault) => fault.kind === 'late' && packet.ms >= fault.atMs && !delayed.has(fault));
    if (late) delayed.add(late);
    ms += (late?.sizeMs ?? 0) + (delayMs[packet.kind] ?? 0) + jitterMs * next();
    arrived.push({ ...packet, ms });
    for (const { sizeMs } of own.filter(has('duplicates')).filter(within(1000)))
      arrived.push({ ...packet, ms: ms + sizeMs });
  }
  return inOrder(arrived);
}

export const drainMsOf = ({ sizeMs, drainRate = 0.8 }) => sizeMs / drainRate;

function queueDelayMs(queue, sinceMs) {
  const { sizeMs, riseMs, holdMs = 0 } = queue;
  const draining = 1 - (sinceMs - riseMs - holdMs) / drainMsOf(queue);
  return sizeMs * Math.max(0, Math.min(sinceMs / riseMs, 1, draining));
}

/** The packets as they arrive, and for each kind the frames that are among them, with their true times. */
export function simulate(scenario) {
  const next = random(scenario.seed ?? 1);
  const kinds = scenario.kinds ?? ['audio', 'video'];
  const sent = Object.fromEntries(kinds.map((kind) => [kind, send(kind, scenario, next)]));
  const packets = carry(inOrder(...kinds.map((kind) => sent[kind].packets)), scenario, next);
  const arrived = new Set(packets.map(({ kind, number }) => `${kind} ${number}`));
  const truthOf = (kind) => sent[kind]?.frames.filter(({ number }) => arrived.has(`${kind} ${number}`)) ?? [];
  return { packets, audio: truthOf('audio'), video: truthOf('video') };
}

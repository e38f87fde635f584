/** Calls and conferences in which each voice is a tone, and what is heard of them. */
import { audio, range, sdp } from './packets.js';

const FORMATS = [
  'RTP/AVP 0 8 9 18 96 97 101',
  'a=rtpmap:96 L16/16000',
  'a=rtpmap:97 L16/8000/2',
  'a=rtpmap:101 telephone-event/8000',
].join('\r\n');

/** Audio sessions 0 to 3 at ports 5004 and up, and video as session 4. */
export const VOICES_SDP = sdp(
  ...range(4).map((i) => `m=audio ${5004 + 2 * i} ${FORMATS}`),
  'm=video 5012 RTP/AVP 96',
  'a=rtpmap:96 H264/90000',
);

/** G.711's µ-law for a sample of 16 bits. */
export function toMuLaw(sample) {
  const magnitude = Math.min(Math.abs(sample), 32_635) + 132;
  const segment = 24 - Math.clz32(magnitude);
  return ~((sample < 0 ? 0x80 : 0) | (segment << 4) | ((magnitude >> (segment + 3)) & 15)) & 0xff;
}

/** A tone as PCMU, or with `pt` 96 or 97 as L16. `from` is the session from whose port it is sent. */
export function tone(hz, seconds, { level = 0.25, from, pt = 0, ...fields } = {}) {
  const [rateHz, channels] = [pt === 96 ? 16_000 : 8000, pt === 97 ? 2 : 1];
  const step = rateHz / 50;
  const payload = (packet) => {
    const samples = Int16Array.from({ length: step * channels }, (_, i) => {
      return 32_767 * level * Math.sin((2 * Math.PI * hz * (packet * step + Math.floor(i / channels))) / rateHz);
    });
    return pt === 0 ? Buffer.from([...samples].map(toMuLaw)) : Buffer.from(samples.buffer).swap16();
  };
  return sentFrom(from, audio(Math.round(50 * seconds), { ssrc: hz, pt, step, payload, ...fields }));
}

export const sentFrom = (session, packets) =>
  session === undefined ? packets : packets.map((packet) => ({ ...packet, port: 5004 + 2 * session }));

/** The two channels of 16-bit stereo. */
export const sidesOf = (bytes) =>
  [0, 2].map((at) => range(bytes.length >> 2).map((i) => bytes.readInt16LE(4 * i + at) / 32_768));

/** Those of the tones that are in a tenth of a second from `seconds` on. */
export function tonesAt(samples, rateHz, seconds, candidates = [300, 500, 700, 900]) {
  const window = samples.slice(Math.round(seconds * rateHz), Math.round((seconds + 0.1) * rateHz));
  const along = (hz, wave) => window.reduce((total, x, i) => total + x * wave((2 * Math.PI * hz * i) / rateHz), 0);
  return candidates.filter((hz) => (2 * Math.hypot(along(hz, Math.sin), along(hz, Math.cos))) / window.length > 0.1);
}

/** A video call in which a re-INVITE moves the callee to other ports. */
import { video } from '../support/media.js';
import { capture, invite, media, sent, talk } from './traffic.js';

export const withVideo = (host, port, lines = []) =>
  media(
    host,
    [`m=video ${port + 1000} RTP/AVP 96`, `c=IN IP4 10.0.0.${host}`, 'a=rtpmap:96 H264/90000', ...lines],
    port,
  );

/** Three seconds, with a keyframe in each. */
export const PICTURES = video(75, { startMs: 20, ssrc: 11, seq: 65_500 });

/** The caller's video goes `before` to the callee's first port and `after` to its second. */
export function movedCall(before, after, { lines = [], laterLines = lines, more = [] } = {}) {
  const ms = after[0].ms - 10;
  return capture(
    invite(0, 1, 2, { offer: withVideo(1, 4002, lines), answer: withVideo(2, 4004, lines) }),
    invite(ms, 1, 2, { seq: 2, offer: withVideo(1, 4002, laterLines), answer: withVideo(2, 4104, laterLines) }),
    sent(1, 2, before, [5002, 5004]),
    sent(1, 2, after, [5002, 5104]),
    talk(2, 1, 10, 150),
    more,
  );
}

export const movedAt = (index, options) => movedCall(PICTURES.slice(0, index), PICTURES.slice(index), options);
export const firstOf = (frame) => PICTURES.findIndex((packet) => packet.frame === frame);

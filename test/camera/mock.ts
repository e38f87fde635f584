/** A camera that streams PCMU and can be given any quirk. It uses none of the product's code. */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { be16, concat, rtp, sdp } from '../support/packets.js';

export const AUDIO = ['m=audio 0 RTP/AVP 0', 'a=control:audio'];
export const VIDEO = ['m=video 0 RTP/AVP 26', 'a=control:video'];

export const frame = (channel, bytes) => concat(0x24, channel, be16(bytes.length), bytes);

/**
 * - `lines`: the SDP's lines, or a function of the camera's URL that gives them.
 * - `reply(request, camera)` may return `{ status, headers, isSilent, closes }` in place of the usual reply.
 * - `spell(text, request)` rewrites the head of a reply.
 * - `frame(channel, bytes, i)` makes an interleaved frame, and `channels` are those that it picks for the first track.
 * - `packets` is how many each PLAY sends, and `afterwards(stream)` runs after the last.
 * - `isEager` sends the first packets before the reply to PLAY, and `udpFrom` is the address that UDP leaves from.
 * - `servesSeveral` gives each connection a session of its own. Without it, all connections share one.
 * - `waitsForUdp` sends nothing until the client has sent a datagram.
 */
export async function quirkyCamera(quirks = {}) {
  const { lines = AUDIO, spell = (text) => text, packets = Infinity } = quirks;
  const camera = { requests: [], sockets: [], rtcp: [], plays: 0, isMuted: () => false };
  const udp = createSocket('udp4').on('error', () => {});
  await once(udp.bind(0, quirks.udpFrom ?? '127.0.0.1'), 'listening');
  const sessions = new Map();
  const sessionOn = (socket) => {
    const key = quirks.servesSeveral && socket;
    return sessions.get(key) ?? sessions.set(key, { tracks: [] }).get(key);
  };

  function setUp({ headers: { transport } }) {
    const port = Number(/client_port=(\d+)/.exec(transport)?.[1]);
    if (port)
      return {
        port,
        header: `RTP/AVP;unicast;client_port=${port}-${port + 1};server_port=${udp.address().port}-${udp.address().port}`,
      };
    const channel = quirks.channels ?? Number(/interleaved=(\d+)/.exec(transport)?.[1]);
    return Number.isNaN(channel)
      ? undefined
      : { channel, header: `RTP/AVP/TCP;unicast;interleaved=${channel}-${channel + 1}` };
  }

  function play(socket) {
    const session = sessionOn(socket);
    const ssrc = 100 * ++camera.plays;
    let seq = 0;
    const send = ({ port, channel }, offset, bytes) => {
      if (!port) socket.write((quirks.frame ?? frame)(channel + offset, bytes, seq));
      else udp.send(bytes, port + offset, '127.0.0.1');
    };
    camera.sendRtcp = (bytes) => send(session.tracks[0], 1, bytes);
    const tick = () => {
      for (const [i, track] of session.tracks.entries()) {
        const [pt, step] = track.url.includes('video') ? [26, 1800] : [0, 160];
        const packet = rtp({ pt, ssrc: ssrc + i, seq, ts: step * seq, payload: Buffer.alloc(160, seq) });
        if (!camera.isMuted(i)) send(track, 0, packet);
      }
      if (++seq < packets) return;
      clearInterval(session.timer);
      quirks.afterwards?.({ socket, ssrc, camera });
    };
    const start = () => {
      clearInterval(session.timer);
      session.timer = setInterval(tick, 5);
      tick();
    };
    if (quirks.waitsForUdp) udp.once('message', start);
    else start();
  }

  function answer(socket, request) {
    camera.requests.push(request);
    const { method, url } = request;
    const { isSilent, closes, ...odd } = quirks.reply?.(request, camera) || {};
    const track = method === 'SETUP' && setUp(request);
    const status = odd.status ?? (track === undefined ? 461 : 200);
    const isAgreed = status === 200 && !isSilent;
    const body = isAgreed && method === 'DESCRIBE' ? sdp(...(lines.call ? lines(camera.url) : lines)) : '';
    const session = sessionOn(socket);
    if (body) session.tracks = [];
    if (isAgreed && track) session.tracks.push({ ...track, url });
    if (body || (isAgreed && method === 'TEARDOWN')) clearInterval(session.timer);
    const headers = {
      CSeq: request.headers.cseq,
      ...(method === 'OPTIONS' && { Public: 'OPTIONS, DESCRIBE, SETUP, PLAY, GET_PARAMETER, TEARDOWN' }),
      ...(body && { 'Content-Type': 'application/sdp', 'Content-Length': body.length }),
      ...(isAgreed && track && { Session: 'Ab1;timeout=60', Transport: track.header }),
      ...odd.headers,
    };
    const head = Object.entries(headers).flatMap(([name, value]) => (value === undefined ? [] : `${name}: ${value}`));
    const plays = isAgreed && method === 'PLAY';
    if (plays && quirks.isEager) play(socket);
    if (!isSilent) socket.write(spell([`RTSP/1.0 ${status} Said`, ...head, '', ''].join('\r\n'), request) + body);
    if (plays && !quirks.isEager) play(socket);
    if (closes) socket.end();
  }

  const server = createServer({ noDelay: true }, (socket) => {
    camera.sockets.push(socket);
    let text = '';
    const take = () => {
      const isFrame = text[0] === '$';
      const end = isFrame ? 4 + 256 * text.charCodeAt(2) + text.charCodeAt(3) : text.indexOf('\r\n\r\n') + 4;
      if (!(end > 3 && end <= text.length) || socket.writableEnded) return false;
      const item = text.slice(0, end);
      text = text.slice(end);
      if (isFrame) return camera.rtcp.push(Buffer.from(item.slice(4), 'latin1'));
      const [line, ...rest] = item.trim().split('\r\n');
      const pairs = rest
        .map((each) => /^(.*?): *(.*)/.exec(each))
        .map(([, name, value]) => [name.toLowerCase(), value]);
      const [method, url] = line.split(' ');
      if (method.startsWith('RTSP/')) camera.requests.push({ method: 'reply', url });
      else answer(socket, { method, url, headers: Object.fromEntries(pairs) });
      return true;
    };
    socket
      .on('error', () => {})
      .on('data', (bytes) => {
        text += bytes.toString('latin1');
        while (take());
      });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const { timer } of sessions.values()) clearInterval(timer);
    for (const socket of camera.sockets) socket.destroy();
    server.close();
    udp.close();
  });
  camera.url = `rtsp://127.0.0.1:${server.address().port}`;
  camera.asked = (method) => camera.requests.filter((request) => request.method === method);
  return camera;
}

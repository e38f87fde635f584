/** Cameras that are odd and can still be recorded. Each is asked for `/live?x=1` by the user `admin`. */
import { concat, rtp } from '../support/packets.js';
import { AUDIO, frame, VIDEO } from './mock.js';

const on = (wanted, reply) => (request, camera) =>
  request.method === wanted && (reply.call ? reply(request, camera) : reply);
const isUdp = ({ method, headers }) => method === 'SETUP' && !headers.transport.includes('TCP');
const onUdp = (reply) => (request) => isUdp(request) && reply;
const tcpOnly = onUdp({ status: 461 });
const overTcp = (Transport) => (request) => tcpOnly(request) || on('SETUP', { headers: { Transport } })(request);
const respelled = (pattern, replacement) => ({ spell: (text) => text.replace(pattern, replacement) });
const withStray = (...stray) => ({
  reply: tcpOnly,
  frame: (channel, bytes, i) => concat(i % 4 === 1 ? stray : [], frame(channel, bytes)),
});
const challenge = { status: 401, headers: { 'WWW-Authenticate': 'Digest realm="r", nonce="n"' } };

/** The track is known at `path` only. */
const trackAt = (path, headers, lines) => ({
  lines,
  reply: ({ method, url }, camera) =>
    method === 'DESCRIBE' ? { headers } : method === 'SETUP' && url !== camera.url + path && { status: 404 },
});

const redirecting = (method, location) => ({
  reply: on(
    method,
    ({ url }, camera) => url.includes('/live') && { status: 302, headers: { Location: location(camera.url) } },
  ),
});

export const QUIRKS = {
  'no quirk': {},
  'header names in lower case': respelled(/^[\w-]+:/gm, (name) => name.toLowerCase()),
  'header names in upper case': respelled(/^[\w-]+:/gm, (name) => name.toUpperCase()),
  'no space after a colon': respelled(/: /g, ':'),
  'spaces and tabs around values': respelled(/: (.*)/g, ': \t $1  '),
  'LF line ends': respelled(/\r/g, ''),
  'two CRs in each line end': respelled(/\r/g, '\r\r'),
  'a space before each colon': respelled(/: /g, ' : '),
  'a space before each reply': respelled(/^/, ' '),
  'a version without its minor number': respelled('RTSP/1.0', 'RTSP/1'),
  'a semicolon after Content-Length': respelled(/Content-Length.*/, '$&;'),
  'a space in its session ID': {
    ...respelled('Ab1', 'Ab 1'),
    reply: on('PLAY', ({ headers }) => headers.session !== 'Ab 1' && { status: 454 }),
  },
  'a session that begins at DESCRIBE': {
    reply: ({ method, headers }) =>
      method === 'DESCRIBE'
        ? { headers: { Session: 'Ab1' } }
        : method === 'SETUP' && !headers.session && { status: 454 },
  },
  'UDP that must be named': {
    reply: on('SETUP', ({ headers }) => !headers.transport.includes('/UDP') && { status: 461 }),
  },
  'UDP that waits for a packet from the client': { waitsForUdp: true },
  ...(process.platform === 'linux' && { 'UDP from a second address': { udpFrom: '127.0.0.2' } }),
  'no reason phrase': respelled(' Said', ''),
  'blank lines before a reply': respelled(/^/, '\r\n\r\n'),
  'a line that is not a header': respelled('\r\n', '\r\nhello\r\n'),
  'Content-Length twice': respelled(/Content-Length.*\r\n/, '$&$&'),
  'a NUL after each body': { spell: (text, { method }) => (method === 'SETUP' ? `\0${text}` : text) },
  '100 Continue before each reply': respelled(/^/, 'RTSP/1.0 100 Continue\r\n\r\n'),
  'no CSeq': respelled(/CSeq.*\r\n/, ''),
  'CSeq always 0': respelled(/CSeq.*/, 'CSeq: 0'),
  'CSeq always 1': respelled(/CSeq.*/, 'CSeq: 1'),
  'CSeq one ahead': respelled(/CSeq: (\d+)/, (_, n) => `CSeq: ${Number(n) + 1}`),
  'OPTIONS refused': { reply: on('OPTIONS', { status: 501 }) },
  'no Session': respelled(/Session.*\r\n/, ''),
  'Session with spaces and a timeout': {
    ...respelled(';timeout=60', ' ; Timeout = 30'),
    reply: on('PLAY', ({ headers }) => headers.session !== 'Ab1' && { status: 454 }),
  },
  'a timeout of 0': respelled('timeout=60', 'timeout=0'),
  'no Transport over UDP': respelled(/Transport.*\r\n/, ''),
  'no Transport over TCP': { reply: overTcp(undefined) },
  'Transport without server_port': respelled(/;server_port=[\d-]+/, ''),
  'Transport with spaces, in another case': {
    channels: 4,
    reply: overTcp('rtp/avp/tcp; Unicast; Interleaved = 4 - 5;'),
  },
  'Transport with one channel': { channels: 6, reply: overTcp('RTP/AVP/TCP;interleaved=6') },
  'Transport with channels and no /TCP': { channels: 2, reply: overTcp('RTP/AVP;unicast;interleaved=2-3') },
  'Transport with a host name as its source': respelled(';server_port', ';source=localhost;mode="PLAY";server_port'),
  'other channels than asked for': { channels: 10, reply: tcpOnly },
  'UDP refused with 400': { reply: onUdp({ status: 400 }) },
  'UDP refused with 403': { reply: onUdp({ status: 403 }) },
  'UDP refused with 500': { reply: onUdp({ status: 500 }) },
  'UDP refused with 551': { reply: onUdp({ status: 551 }) },
  'UDP refused by hanging up': { reply: onUdp({ isSilent: true, closes: true }) },
  'UDP refused at PLAY': { reply: on('PLAY', (_, camera) => isUdp(camera.asked('SETUP').at(-1)) && { status: 500 }) },
  'a feedback profile that it does not set up': {
    lines: ['m=audio 0 RTP/AVPF 0', 'a=control:audio'],
    reply: on('SETUP', ({ headers }) => headers.transport.includes('AVPF') && { status: 461 }),
  },
  'data before the reply to PLAY': { isEager: true, reply: tcpOnly },
  'a request before each reply': respelled(/^/, 'OPTIONS * RTSP/1.0\r\nCSeq: 9\r\n\r\n'),
  'requests amid the data': withStray('SET_PARAMETER rtsp://h/ RTSP/1.0\r\nCSeq: 9\r\nContent-Length: 3\r\n\r\n$\0\0'),
  'a stray NUL': withStray(0),
  'a stray letter': withStray('R'),
  'a stray dollar sign': withStray('$'),
  'frames on a channel of no track': withStray(frame(9, rtp({ ssrc: 9 }))),
  'a false frame header': withStray('$', 0, 255, 255),
  'empty frames': withStray(frame(1, [])),
  'a first track whose SETUP fails': {
    lines: [...VIDEO, ...AUDIO],
    reply: on('SETUP', ({ url }) => url.includes('video') && { status: 404 }),
  },
  'a last track whose SETUP fails': {
    lines: [...AUDIO, ...VIDEO],
    reply: on('SETUP', ({ url }) => url.includes('video') && { status: 415 }),
  },
  'PLAY refused with a Range': { reply: on('PLAY', ({ headers }) => headers.range && { status: 457 }) },
  'PLAY for tracks only': { reply: on('PLAY', ({ url }) => !url.includes('audio') && { status: 459 }) },
  'an empty range': { lines: ['a=range:npt=0-0', ...AUDIO] },
  'no control': trackAt('/live?x=1', {}, [AUDIO[0]]),
  'a control of *': trackAt('/real/', { 'Content-Base': '/real/' }, [AUDIO[0], 'a=control:*']),
  'a control after the query': trackAt('/live?x=1/audio'),
  'a control before the query': trackAt('/live/audio?x=1'),
  'a control that replaces the last segment': trackAt('/real/audio', { 'Content-Base': '/real/a.sdp' }),
  'a relative Content-Base': trackAt('/real/audio', { 'Content-Base': 'real/' }),
  'a relative Content-Location': trackAt('/real/audio', { 'Content-Location': '/real' }),
  'a wrong Content-Base': trackAt('/live?x=1/audio', { 'Content-Base': '/wrong/' }),
  'an absolute session control': trackAt('/real/audio', {}, (url) => [`a=control:${url}/real`, ...AUDIO]),
  'a session control against Content-Base': trackAt('/real/audio', { 'Content-Base': '/wrong/' }, (url) => [
    `a=control:${url}/real`,
    ...AUDIO,
  ]),
  'a redirect at OPTIONS': redirecting('OPTIONS', (url) => `${url}/moved`),
  'a relative redirect at DESCRIBE': redirecting('DESCRIBE', () => '/moved'),
  'a redirect at SETUP': redirecting('SETUP', (url) => `${url}/moved`),
  'a redirect at PLAY': redirecting('PLAY', (url) => `${url}/moved`),
  'hanging up after a 401': { reply: ({ headers }) => !headers.authorization && { ...challenge, closes: true } },
  'a 401 at SETUP only': { reply: on('SETUP', ({ headers }) => !headers.authorization && challenge) },
  'hanging up after every reply': { reply: () => ({ closes: true }) },
  'Connection: close on every reply': { reply: () => ({ headers: { Connection: 'close' } }) },
};

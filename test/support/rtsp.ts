/** The two ends of RTSP, written for the tests with none of the product's code. */
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { onTestFinished } from 'vitest';
import { until } from './cli.js';
import { be16, concat } from './packets.js';

function follow(socket, onMessage, onData) {
  let pending = Buffer.alloc(0);
  socket
    .on('error', () => {})
    .on('data', (bytes) => {
      pending = Buffer.concat([pending, bytes]);
      for (let used = 1; used > 0 && pending.length >= 4; pending = pending.subarray(used))
        used = take(pending, onMessage, onData);
    });
}

function take(bytes, onMessage, onData) {
  if (bytes[0] === 0x24) {
    const end = 4 + bytes.readUInt16BE(2);
    if (end <= bytes.length) onData({ channel: bytes[1], bytes: bytes.subarray(4, end), ms: performance.now() });
    return end <= bytes.length ? end : 0;
  }
  const bodyAt = bytes.indexOf('\r\n\r\n') + 4;
  if (bodyAt < 4) return 0;
  const [line, ...rest] = bytes.toString('utf8', 0, bodyAt - 4).split('\r\n');
  const headers = Object.fromEntries(
    rest.map((each) => [each.slice(0, each.indexOf(':')).toLowerCase(), each.slice(each.indexOf(':') + 1).trim()]),
  );
  const end = bodyAt + Number(headers['content-length'] ?? 0);
  if (end <= bytes.length)
    onMessage({ line, status: Number(line.split(' ')[1]), headers, body: bytes.toString('utf8', bodyAt, end) });
  return end <= bytes.length ? end : 0;
}

const lines = (first, headers, body = '') =>
  [first, ...Object.entries(headers).map((pair) => pair.join(': ')), '', body].join('\r\n');

export async function rtspClient(port, localAddress = '127.0.0.1') {
  const socket = connect({ port, host: '127.0.0.1', localAddress });
  const client = { socket, replies: [], data: [], session: undefined };
  follow(
    socket,
    (reply) => client.replies.push(reply),
    (data) => client.data.push(data),
  );
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  client.send = async (text) => {
    const count = client.replies.length;
    socket.write(text);
    await until(() => client.replies.length > count, 5000);
    return client.replies[count];
  };
  client.ask = async (method, path, headers = {}) => {
    const all = { CSeq: client.replies.length + 1, ...(client.session && { Session: client.session }), ...headers };
    const reply = await client.send(lines(`${method} rtsp://127.0.0.1:${port}/${path} RTSP/1.0`, all));
    client.session ??= reply.headers.session?.split(';')[0];
    return reply;
  };
  client.setUp = async (path, tracks = 1) => {
    for (let track = 0; track < tracks; track++)
      await client.ask('SETUP', `${path}/trackID=${track}`, {
        Transport: `RTP/AVP/TCP;interleaved=${2 * track}-${2 * track + 1}`,
      });
  };
  client.on = (channel) => client.data.filter((each) => each.channel === channel);
  client.ended = (channel = 1) => until(() => client.on(channel).at(-1)?.bytes.at(-7) === 203);
  return client;
}

/** `script[METHOD]` may return `{ status, headers, body, raw }`. By default it offers `sdp` and agrees to TCP. */
export async function mockCamera(sdp, script = {}, tls = undefined) {
  const camera = { requests: [], sockets: [] };
  const onSocket = (socket) => {
    camera.sockets.push(socket);
    const onRequest = (request) => {
      const [method, url] = request.line.split(' ');
      camera.requests.push({ ...request, method, url });
      const usual =
        method === 'DESCRIBE'
          ? { body: sdp }
          : method === 'SETUP' && !request.headers.transport.includes('TCP')
            ? { status: 461 }
            : {};
      const {
        status = 200,
        headers,
        body = '',
        raw,
      } = { ...usual, ...(script[method] ?? script.all)?.({ ...request, method, url }) };
      const session =
        method === 'SETUP' && status === 200 ? { Session: 'abc;timeout=1', Transport: request.headers.transport } : {};
      socket.write(
        raw ??
          lines(
            `RTSP/1.0 ${status} Said`,
            { CSeq: request.headers.cseq, ...session, ...headers, 'Content-Length': Buffer.byteLength(body) },
            body,
          ),
      );
    };
    follow(socket, onRequest, () => {});
  };
  const server = tls ? createTlsServer(tls, onSocket) : createServer(onSocket);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    for (const socket of camera.sockets) socket.destroy();
    server.close();
  });
  camera.host = `127.0.0.1:${server.address().port}`;
  camera.plays = (count = 1) => until(() => camera.requests.filter(({ method }) => method === 'PLAY').length >= count);
  camera.send = (packets, channel = 0) =>
    camera.sockets.at(-1).write(concat(packets.map(({ bytes }) => concat(0x24, channel, be16(bytes.length), bytes))));
  return camera;
}

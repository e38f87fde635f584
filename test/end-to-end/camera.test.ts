import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseCameraUrl, shownUrl } from '../../recorder/camera/address.js';
import { digestResponse, parseAuthHeaders } from '../../src/rtsp/auth.js';
import { controlUrl } from '../../src/rtsp/camera.js';
import { asfrec, inspectJson, startRecording, stopRecording, until, untilStored, workspace } from '../support/cli.js';
import { filesIn, startDaemon } from '../support/daemon.js';
import { audio, hexOf, sdp } from '../support/packets.js';
import { record, replayedRtp } from '../support/record.js';
import { mockCamera } from '../support/rtsp.js';

const SDP = sdp('a=control:*', 'm=audio 0 RTP/AVP 0', 'a=control:trackID=1');

test.each([
  ['rtsp://h/live', 'track1', 'rtsp://h/live/track1'],
  ['rtsp://h/cam?channel=1&subtype=0/', 'trackID=0', 'rtsp://h/cam?channel=1&subtype=0/trackID=0'],
  ['rtsp://h/live/', 'rtsp://h:554/other/video', 'rtsp://h:554/other/video'],
  ['rtsp://h:8554/live/', '/root/1', 'rtsp://h:8554/root/1'],
  ['rtsp://h/live/', '*', 'rtsp://h/live/'],
])('under %s the control %s is %s', (base, control, expected) => expect(controlUrl(base, control)).toBe(expected));

test.each([
  ['rtsp://admin:p%40ss@h/a', 'p@ss', 'rtsp://h/a'],
  ['RTSP://admin:p@s/s#1@[::1]:554/a b', 'p@s/s#1', 'rtsp://[::1]:554/a%20b'],
  ['rtsp://h/a@b?password=x', undefined, 'rtsp://h/a@b?…'],
  ['rtsp://h/user=admin_password=x_channel=1', undefined, 'rtsp://h/user=admin_password=…_channel=1'],
])('%s has the password %s, and is shown as %s', (text, password, shown) => {
  const address = parseCameraUrl(text);
  expect([address.password, shownUrl(address.url)]).toEqual([password, shown]);
});

test.each([
  ['MD5', '8ca523f5e9506fed4657c9700eebdbec'],
  ['SHA-256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
])("Digest with %s gives the response of RFC 7616's example", (algorithm, response) => {
  const [answer] =
    parseAuthHeaders(`Digest username="Mufasa", realm="http-auth@example.org", uri="/dir/index.html", algorithm=${algorithm}, nc=00000001, qop=auth,
    nonce="7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v", cnonce="f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"`);
  expect(digestResponse(answer, 'GET', 'Circle of Life')).toBe(response);
});

test('the daemon answers the strongest challenge, keeps the session alive, marks a gap, and shows the password nowhere', async () => {
  const password = 'pass word-7';
  const sha = (text) => createHash('sha256').update(text).digest('hex');
  const all = ({ method, url, headers: { authorization = '' } }) => {
    const [nc, cnonce] = [/nc=(\w+)/, /cnonce="(\w+)"/].map((pattern) => pattern.exec(authorization)?.[1]);
    if (authorization.includes(sha(`${sha(`admin:r:${password}`)}:n:${nc}:${cnonce}:auth:${sha(`${method}:${url}`)}`)))
      return {};
    return {
      status: 401,
      headers: {
        'WWW-Authenticate':
          'Basic realm="r", Digest realm="r", nonce="m", Digest realm="r", nonce="n", algorithm=SHA-256, qop="auth-int,auth"',
      },
    };
  };
  const camera = await mockCamera(`${SDP}i=${password}\r\na=x-url:rtsp://h/?p=${encodeURIComponent(password)}\r\n`, {
    all,
  });
  const path = workspace();
  path('secret.txt', `\ufeff${password}\r\n`);
  const { child, status, call, out } = await startDaemon(
    { sessions: [{ name: 'door', source: `rtsp://admin@${camera.host}/live`, passwordFile: 'secret.txt' }] },
    path,
  );
  await camera.plays();
  camera.send(audio(10));
  await until(() => camera.requests.at(-1).method === 'OPTIONS' && camera.requests.at(-1).headers.session === 'abc');
  camera.sockets.at(-1).destroy();
  await until(async () => (await status('door')).state === 'failed');
  await camera.plays(2);
  camera.send(audio(10, { ssrc: 2 }));
  await until(async () => (await status('door')).packets === 20);
  const shown = (await call('GET', '/api/sessions')).bytes.toString();
  const { stderr } = await child.stop('SIGTERM');

  expect(camera.requests.at(-1).method).toBe('TEARDOWN');
  expect(camera.requests.find(({ method }) => method === 'SETUP').url).toBe(`rtsp://${camera.host}/live/trackID=1`);
  const { events, streams } = await inspectJson(filesIn(out)[0]);
  expect(events.filter(({ kind }) => kind === 'gap')).toMatchObject([
    { text: expect.stringContaining('closed the connection') },
  ]);
  expect(streams).toMatchObject([{ playsAs: 1 }, { playsAs: 1 }]);
  expect(shown + stderr + readFileSync(filesIn(out)[0], 'latin1').replaceAll('\0', '')).not.toContain('word-7');
});

test('when UDP is agreed and none comes, TCP takes over; Basic is answered too', async () => {
  const all = ({ headers }) =>
    headers.authorization === `Basic ${btoa('a:b')}`
      ? { status: 200 }
      : { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="r"' } };
  const [camera, file] = [await mockCamera(SDP, { all }), workspace()('a.asf')];
  const recorder = await startRecording(`rtsp://a:b@${camera.host}/`, file);
  await recorder.says(/no UDP came[\s\S]*over TCP/);
  camera.send(audio(5));
  await untilStored(`${file}.part`, 5);
  await stopRecording(recorder);
  expect(hexOf(await replayedRtp(readFileSync(file)))).toEqual(hexOf(audio(5)));
});

test.each([
  [{ DESCRIBE: () => ({ status: 404 }) }, /DESCRIBE was answered with 404/],
  [
    { all: () => ({ status: 401, headers: { 'WWW-Authenticate': 'Digest realm="r", nonce="n"' } }) },
    /refused the user name or the password/,
  ],
  [{ all: () => ({ raw: 'HTTP/1.1 400 Bad\r\n\r\n' }) }, /not an RTSP server/],
  [{ all: () => ({ raw: 'RTSP/1.0 200 OK\r\nContent-Length: 99999999\r\n\r\n' }) }, /larger than/],
  [{ DESCRIBE: () => ({ body: 'junk' }) }, /description is of no use/],
  [{ SETUP: () => ({ status: 461 }) }, /does not send RTP over TCP/],
])('a server that fails gives one clear error: %#', async (script, message) => {
  const [camera, path] = [await mockCamera(SDP, script), workspace()];
  const { code, stderr } = await asfrec('record', `rtsp://admin:secret@${camera.host}/a`, '-o', path('a.asf')).exit;
  expect([code, stderr.trim().split('\n').length, stderr.includes('secret'), filesIn(path(), '')]).toEqual([
    1,
    1,
    false,
    [],
  ]);
  expect(stderr).toMatch(message);
});

test.each(['udp', 'tcp'])('a recording that is served is recorded again over %s, to its end', async (transport) => {
  const path = workspace();
  path('a.asf', await record(audio(25)));
  const server = asfrec('serve', path(), '--rtsp', '127.0.0.1:0');
  const [url] = await server.says(/rtsp:\/\/[\d.:]+\//);
  expect(await asfrec('record', `${url}a.asf`, '-o', path('b.asf'), '--transport', transport).output()).toContain(
    '25 RTP packets',
  );
  expect((await server.stop('SIGTERM')).code).toBe(0);
});

test('serve refuses any address but loopback without a token', async () => {
  expect(await asfrec('serve', workspace()(), '--rtsp', '192.0.2.1:8554').exit).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('needs a token'),
  });
});

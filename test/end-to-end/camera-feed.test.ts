import { describe, expect, test } from 'vitest';
import { parseCameraUrl } from '../../recorder/camera/address.js';
import { Redirect } from '../../recorder/camera/redirect.js';
import { AUDIO, frame, quirkyCamera, VIDEO } from '../camera/mock.js';
import { receive } from '../camera/receive.js';
import { asfrec, inspectJson, until, workspace } from '../support/cli.js';
import { bye, concat, sr } from '../support/packets.js';

const isKeepAlive = ({ method, headers }) => /OPTIONS|GET_PARAMETER/.test(method) && headers.session;
const keepAlives = (camera) => camera.requests.filter(isKeepAlive).map(({ method }) => method);
const asked = (camera) =>
  camera.asked('SETUP').map(({ headers }) => /TCP|multicast/.exec(headers.transport)?.[0] ?? 'UDP');

describe('keep-alives', () => {
  test.each([{ isSilent: true }, { status: 400 }, { status: 454 }, { status: 501 }])(
    'that meet %j take turns, add RTCP, and leave the stream alone',
    async (reply) => {
      const camera = await quirkyCamera({ reply: (request) => isKeepAlive(request) && reply });
      const got = await receive(camera.url, { transport: 'tcp', keepAliveMs: 60 });
      await until(() => keepAlives(camera).length >= 6 && camera.rtcp.length > 0);
      await got.more(5);
      expect(keepAlives(camera).slice(0, 3)).toEqual(['GET_PARAMETER', 'OPTIONS', 'GET_PARAMETER']);
      expect([got.gaps, camera.plays, camera.rtcp[0][1]]).toEqual([[], 1, 201]);
    },
  );

  test('stay with the method that works', async () => {
    const camera = await quirkyCamera({ reply: ({ method }) => method === 'GET_PARAMETER' && { status: 405 } });
    await receive(camera.url, { keepAliveMs: 200 });
    await until(() => keepAlives(camera).length >= 3);
    expect(keepAlives(camera).slice(0, 3)).toEqual(['GET_PARAMETER', 'OPTIONS', 'OPTIONS']);
  });

  test('do not repeat a method on which the camera hung up', async () => {
    const reply = ({ method }) => method === 'GET_PARAMETER' && { isSilent: true, closes: true };
    const camera = await quirkyCamera({ reply });
    await receive(camera.url, { transport: 'tcp', keepAliveMs: 200 });
    await until(() => keepAlives(camera).length >= 2);
    expect(keepAlives(camera).slice(0, 2)).toEqual(['GET_PARAMETER', 'OPTIONS']);
  });

  test('go on a new connection when UDP outlives the old one', async () => {
    const camera = await quirkyCamera({ reply: ({ method }) => method === 'PLAY' && { closes: true } });
    const got = await receive(camera.url, { keepAliveMs: 100, settleMs: 200 });
    await until(() => keepAlives(camera).length >= 5);
    expect([got.gaps, camera.plays]).toEqual([[], 1]);
  });
});

test('a track that stops is trouble until its RTP is back, through a new connection', async () => {
  const camera = await quirkyCamera({ lines: [...VIDEO, ...AUDIO] });
  const got = await receive(camera.url, { transport: 'tcp', stallMs: 300 });
  await got.more(4);
  camera.isMuted = (track) => track === 0;
  await until(() => camera.plays === 2 && got.feed.trouble?.endsWith('no RTP is coming on track 1 (video)'));
  expect(got.gaps[0]).toMatch(/no RTP came on track 1 \(video\) for/);
  camera.isMuted = () => false;
  await until(() => got.feed.trouble === undefined);
});

test('RTCP does not stand in for RTP', async () => {
  const camera = await quirkyCamera({ packets: 5 });
  const got = await receive(camera.url, { transport: 'tcp', stallMs: 300 });
  await until(() => camera.sendRtcp(sr(100, 1, 0)) ?? got.gaps.length > 0);
  expect(got.feed.trouble).toMatch(/no RTP came for .* s, only RTCP/);
  await until(() => camera.plays === 2);
});

describe('a clip', () => {
  const endings = {
    BYE: ({ camera, ssrc }) => camera.sendRtcp(bye(ssrc)),
    'hanging up': ({ socket }) => socket.end(),
    silence() {},
  };
  const cases = ['udp', 'tcp'].flatMap((transport) => Object.keys(endings).map((ending) => [ending, transport]));

  test.each(cases)('that ends with %s over %s is received once', async (ending, transport) => {
    const reply = ({ method }) => method === 'PLAY' && { headers: { Range: 'npt=0-0.4' } };
    const camera = await quirkyCamera({ reply, packets: 20, afterwards: endings[ending] });
    const got = await receive(camera.url, { transport, settleMs: 300 });
    await until(() => got.hasEnded);
    expect([got.rtp.length, got.gaps, got.warnings, camera.plays]).toEqual([20, [], [], 1]);
  });

  test('that is cut off is taken up where it stopped', async () => {
    const camera = await quirkyCamera({
      lines: [...AUDIO, 'a=range:npt=0-0.8'],
      packets: 20,
      afterwards: endings['hanging up'],
    });
    const got = await receive(camera.url, { transport: 'tcp' });
    await until(() => got.hasEnded);
    expect(camera.asked('PLAY').map(({ headers }) => headers.range)).toEqual(['npt=0.000-', 'npt=0.380-']);
    expect(got.gaps).toHaveLength(1);
  });
});

describe('transports', () => {
  const refusing =
    (isRefused) =>
    ({ method, url, headers }) =>
      method === 'SETUP' && isRefused(headers.transport.includes('TCP'), url.includes('video')) && { status: 461 };

  test('TCP is used if UDP is refused for one track of two', async () => {
    const camera = await quirkyCamera({
      lines: [...VIDEO, ...AUDIO],
      reply: refusing((isTcp, isVideo) => !isTcp && isVideo),
    });
    expect(await receive(camera.url)).toMatchObject({ doing: expect.stringContaining('over TCP'), warnings: [] });
  });

  test('part of the tracks over UDP is better than none over TCP', async () => {
    const camera = await quirkyCamera({
      lines: [...VIDEO, ...AUDIO],
      reply: refusing((isTcp, isVideo) => isTcp || isVideo),
    });
    const { doing, warnings } = await receive(camera.url);
    expect([doing, ...warnings].join()).toMatch(
      /over UDP,[^,]*SETUP of track 1 \(\w+\) was answered with 461 Said; it is left out$/,
    );
  });

  test('a slow camera that has no TCP is given UDP again', async () => {
    const camera = await quirkyCamera({ reply: refusing((isTcp) => isTcp) });
    camera.isMuted = () => camera.plays < 2;
    await (await receive(camera.url, { udpWaitMs: 100 })).more(3);
    expect(asked(camera)).toEqual(['UDP', 'TCP', 'UDP']);
  });

  test('TCP is tried when SETUP for UDP is never answered', async () => {
    const reply = ({ headers }) => headers.transport?.includes('client_port') && { isSilent: true };
    expect((await receive((await quirkyCamera({ reply })).url, { replyMs: 700 })).doing).toContain('over TCP');
  });

  test.each([
    ['auto', ['UDP', 'UDP', 'TCP', 'multicast', 'multicast']],
    ['udp', ['UDP', 'UDP']],
    ['tcp', ['TCP']],
    ['multicast', ['multicast', 'multicast']],
  ])('%s asks for %j', async (transport, expected) => {
    const camera = await quirkyCamera({ reply: refusing(() => true) });
    await expect(receive(camera.url, { transport })).rejects.toThrow(
      /does not send RTP over .*: SETUP was answered with 461 Said$/,
    );
    expect(asked(camera)).toEqual(expected);
  });

  test.runIf(process.platform === 'linux')('UDP from another address and another port is not taken', async () => {
    const spell = (text) => text.replace(/;server_port=[\d-]+/, '');
    const camera = await quirkyCamera({ udpFrom: '127.0.0.2', spell });
    const got = await receive(camera.url, { udpWaitMs: 100 });
    await got.more(1);
    expect([camera.plays, got.warnings]).toEqual([2, ['no UDP came; trying TCP']]);
  });

  test('a request for TCP takes no UDP in answer', async () => {
    const Transport = 'RTP/AVP;unicast;client_port=5000-5001';
    const camera = await quirkyCamera({ reply: ({ method }) => method === 'SETUP' && { headers: { Transport } } });
    await expect(receive(camera.url, { transport: 'tcp' })).rejects.toThrow(`the transport "${Transport}"`);
  });

  test('a password that SETUP refuses is not tried with another transport', async () => {
    const refusal = { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="r"' } };
    const camera = await quirkyCamera({ reply: ({ method }) => method === 'SETUP' && refusal });
    await expect(receive(camera.url.replace('//', '//a:b@'))).rejects.toThrow('refused the user name');
    expect(camera.requests.filter(({ headers }) => headers.authorization)).toHaveLength(1);
  });
});

describe('a redirect', () => {
  const named = parseCameraUrl('rtsp://admin:secret@camera.test/a');
  const target = (from, location) => new Redirect(parseCameraUrl(from), location).target(named, 1);

  test.each([
    ['rtsp://camera.test/a', '/b', 'secret'],
    ['rtsp://camera.test/a', 'rtsps://CAMERA.test:322/b', 'secret'],
    ['rtsp://other.test/a', 'rtsp://camera.test/b', 'secret'],
    ['rtsp://camera.test/a', 'rtsp://other.test/b', undefined],
    ['rtsp://camera.test/a', '//other.test/b', undefined],
    ['rtsp://camera.test/a', 'rtsp://camera.test@other.test/b', undefined],
    ['rtsp://other.test/a', '/b', undefined],
    ['rtsp://camera.test/a', 'rtsp://admin:secret@other.test/b', undefined],
    ['rtsp://camera.test/a', 'rtsp://guest:ticket@other.test/b', 'ticket'],
  ])('from %s to %s has the password %s', (from, location, password) =>
    expect(target(from, location).password).toBe(password),
  );

  test('may not leave TLS or RTSP', () => {
    expect(() => target('rtsps://camera.test/a', 'RTSP://camera.test/a')).toThrow('would not be encrypted');
    expect(() => target('rtsp://camera.test/a', 'http://camera.test/a')).toThrow('not an RTSP URL');
    expect(target('rtsps://camera.test/a', '/b').url).toBe('rtsps://camera.test/b');
  });

  test('to another host sends it no credentials', async () => {
    const challenge = { status: 401, headers: { 'WWW-Authenticate': 'Basic realm="r"' } };
    const other = await quirkyCamera({ reply: () => challenge });
    const moved = { status: 302, headers: { Location: other.url.replace('127.0.0.1', 'localhost') } };
    const camera = await quirkyCamera({ reply: ({ headers }) => (headers.authorization ? moved : challenge) });
    await expect(receive(camera.url.replace('//', '//a:b@'))).rejects.toThrow('only to the host that you name');
    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });

  test('is followed five times and not six', async () => {
    const reply = ({ method, url }) => {
      const left = Number(url.split('/').at(-1));
      return method === 'DESCRIBE' && left > 0 && { status: 301, headers: { Location: `/${left - 1}` } };
    };
    const camera = await quirkyCamera({ reply });
    await receive(`${camera.url}/5`);
    await expect(receive(`${camera.url}/6`)).rejects.toThrow('redirects more than 5 times');
  });

  test("that names a track leads to the track's presentation", async () => {
    const reply = ({ url }) => url.endsWith('/a/audio') && { status: 302, headers: { Location: '/b/audio' } };
    const camera = await quirkyCamera({ reply });
    await receive(`${camera.url}/a`);
    expect(camera.asked('DESCRIBE').at(-1).url).toBe(`${camera.url}/b`);
  });

  test('may come as a request while the stream plays', async () => {
    const [camera, other] = [await quirkyCamera(), await quirkyCamera()];
    const got = await receive(camera.url);
    camera.sockets[0].write(`REDIRECT ${camera.url} RTSP/1.0\r\nCSeq: 1\r\nLocation: ${other.url}\r\n\r\n`);
    await until(() => other.plays === 1);
    expect([camera.asked('reply')[0].url, got.gaps]).toEqual(['200', [expect.stringContaining('redirects')]]);
  });
});

test('stray bytes are counted in the file and in the log', async () => {
  const camera = await quirkyCamera({
    lines: ['a=range:npt=0-0.4', ...AUDIO],
    packets: 20,
    frame: (channel, bytes, i) => concat(i % 10 === 5 ? 'xyz' : [], frame(channel, bytes)),
    afterwards: ({ socket }) => socket.end(),
  });
  const file = workspace()('a.asf');
  const { stdout, stderr } = await asfrec('record', camera.url, '--transport', 'tcp', '-o', file).exit;
  expect(stdout).toContain('20 RTP packets');
  expect(stderr).toContain('skipped 6 bytes');
  expect(JSON.stringify(await inspectJson(file))).toContain('"malformed":2');
});

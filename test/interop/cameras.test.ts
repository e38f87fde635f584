import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { asfrec, inspectJson, RECEIVERS, workspace } from '../support/cli.js';
import { sdp } from '../support/packets.js';
import { mockCamera } from '../support/rtsp.js';
import { namespace, tool } from './support/tools.js';

/** It sends a clip of 25 packets to a group from `source`, if SETUP asks for what matches `accepted`. */
const CAMERA = String.raw`
const [accepted, transport, description, group, source] = process.argv.slice(1);
const udp = require('dgram').createSocket('udp4');
udp.bind(0, source, () => udp.setMulticastInterface(source));
function play(seq = 0) {
  udp.send(Buffer.concat([Buffer.of(128, 0, 0, seq, 0, 0, (160 * seq) >> 8, 160 * seq, 0, 0, 0, 7), Buffer.alloc(160)]), 6000, group);
  if (seq < 24) setTimeout(play, 10, seq + 1);
}
require('net').createServer((socket) => socket.on('error', () => {}).on('data', (bytes) => {
  const [method] = String(bytes).split(' ');
  const status = method === 'SETUP' && !new RegExp(accepted).test(bytes) ? 461 : 200;
  const body = method === 'DESCRIBE' ? description : '';
  const agreed = method === 'SETUP' && status === 200 ? ['Session: 1', 'Transport: ' + transport] : [];
  socket.write(['RTSP/1.0 ' + status + ' Said', /CSeq.*/.exec(bytes)[0], ...agreed, 'Content-Length: ' + body.length, '', body].join('\r\n'));
  if (method === 'PLAY') play();
})).listen(8554, '127.0.0.1', () => console.log('ready'));`;

describe.each(RECEIVERS)('a multicast camera is recorded with %s', (receiver) => {
  const usual = {
    accepted: 'multicast',
    transport: 'RTP/AVP;multicast;destination=239.1.1.1;port=6000-6001;ttl=1',
    media: ['m=audio 0 RTP/AVP 0'],
    group: '239.1.1.1',
    source: '192.0.2.1',
    flags: [],
  };
  test.each([
    ['when it refuses unicast', {}],
    ['when it answers unicast with a group', { accepted: 'client_port' }],
    [
      'when only the SDP names the group',
      { transport: 'RTP/AVP;multicast', media: ['m=audio 6000 RTP/AVP 0', 'c=IN IP4 239.1.1.1/1'] },
    ],
    [
      'from a source-specific group',
      { transport: 'RTP/AVP;multicast;destination=232.1.1.1;source=192.0.2.1;port=6000', group: '232.1.1.1' },
    ],
    [
      'on the interface that is named',
      { source: '198.51.100.1', flags: ['--transport', 'multicast', '--interface', 'other'] },
    ],
  ])('%s', async (_, changes) => {
    const { accepted, transport, media, group, source, flags } = { ...usual, ...changes };
    const [net, file] = [await namespace(), workspace()('a.asf')];
    const description = sdp('a=range:npt=0-0.5', ...media);
    await net.run(process.execPath)`-e ${CAMERA} ${accepted} ${transport} ${description} ${group} ${source}`.says(
      /ready/,
    );
    const { stderr } = await net.asfrec(
      'record',
      'rtsp://127.0.0.1:8554/',
      '-o',
      file,
      '--duration',
      '20s',
      '--receiver',
      receiver,
      ...flags,
    ).exit;
    expect(stderr).toContain('over multicast');
    expect((await inspectJson(file)).streams).toMatchObject([{ packets: 25 }]);
  });
});

test.each(['OPTIONS', 'DESCRIBE', 'SETUP', 'PLAY'])(
  'rtsps is not left for rtsp by a redirect at %s',
  async (method) => {
    const path = workspace();
    await tool(
      'openssl',
    )`req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=camera -keyout ${path('key')} -out ${path('cert')}`.output();
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(path(name)));
    const description = sdp('m=audio 0 RTP/AVP 0');
    const plain = await mockCamera(description);
    const moved = () => ({ status: 302, headers: { Location: `rtsp://${plain.host}/` } });
    const secure = await mockCamera(description, { [method]: moved }, { key, cert });
    const flags = ['-o', path('a.asf'), '--fingerprint', new X509Certificate(cert).fingerprint256];
    const { code, stderr } = await asfrec('record', `rtsps://a:b@${secure.host}/`, ...flags).exit;
    expect([code, stderr, plain.sockets]).toEqual([1, expect.stringContaining('would not be encrypted'), []]);
  },
);

import { describe, expect, test } from 'vitest';
import { inspectJson, RECEIVERS, stopRecording, workspace } from '../support/cli.js';
import { audio, sdp } from '../support/packets.js';
import { record } from '../support/record.js';
import { namespace } from './support/tools.js';

async function setUp(lines, ...flags) {
  const [path, net] = [workspace(), await namespace()];
  const recorder = net.asfrec('record', path('a.sdp', sdp(...lines)), '-o', path('a.asf'), ...flags);
  await recorder.says(/listening/);
  const send = (group, packets, ...properties) =>
    net.run(
      'gst-launch-1.0',
    )`audiotestsrc ${`num-buffers=${packets}`} samplesperbuffer=160 ! audio/x-raw,rate=8000 ! mulawenc ! rtppcmupay ssrc=7
      ! udpsink ${`host=${group}`} port=5004 auto-multicast=false sync=false ${properties}`.output();
  const finish = async () => {
    await stopRecording(recorder);
    return inspectJson(path('a.asf'));
  };
  return { net, path, recorder, send, finish };
}

const group = (address, ...more) => [
  'm=audio 5004 RTP/AVP 0',
  `c=IN ${address.includes(':') ? 'IP6' : 'IP4'} ${address}`,
  ...more,
];

describe.each(RECEIVERS)('recording multicast with %s', (receiver) => {
  const flags = ['--receiver', receiver];

  test('keeps two groups on one port apart, though they share an SSRC', async () => {
    const { send, finish } = await setUp([...group('239.1.1.1/1'), ...group('239.1.1.2/1')], ...flags);
    await send('239.1.1.1', 10);
    await send('239.1.1.2', 20);
    expect((await finish()).streams).toMatchObject([
      { session: 0, packets: 10 },
      { session: 1, packets: 20 },
    ]);
  });

  test.each(['incl', 'excl'])('obeys an %s source filter', async (mode) => {
    const { send, finish } = await setUp(
      group('232.1.1.1/1', `a=source-filter: ${mode} IN IP4 232.1.1.1 192.0.2.1`),
      ...flags,
    );
    await send('232.1.1.1', 10, 'bind-address=192.0.2.1');
    await send('232.1.1.1', 20, 'bind-address=192.0.2.2');
    expect((await finish()).streams).toMatchObject([{ packets: mode === 'incl' ? 10 : 20 }]);
  });

  test.each([
    ['IPv6', group('ff15::1'), 'ff15::1', 'lan'],
    ['link-local IPv6', group('ff12::1'), 'ff12::1', '2001:db8::1'],
    [
      'source-specific IPv6',
      group('ff35::8000:1', 'a=source-filter: incl IN IP6 * 2001:db8::1'),
      'ff35::8000:1',
      'lan',
    ],
    ['a second interface', group('239.1.1.1/1'), '239.1.1.1', '198.51.100.1'],
  ])('works with %s, and so does replay', async (_, lines, address, via) => {
    const { net, path, finish } = await setUp(lines, '--interface', via, ...flags);
    const file = path('source.asf', await record(audio(10), { sdp: sdp('m=audio 5004 RTP/AVP 0') }));
    await net.asfrec('replay', file, '--to', address, '--interface', via).output();
    expect((await finish()).streams).toMatchObject([{ packets: 10 }]);
  });

  test('on the wrong interface brings a warning that names it', async () => {
    const { recorder, send } = await setUp(group('239.1.1.1/1'), '--interface', 'other', ...flags);
    await send('239.1.1.1', 10);
    expect((await recorder.says(/warning: no RTP yet on .*/))[0]).toContain('239.1.1.1:5004 on interface other');
  });

  test('puts nothing on the wire, and replay sets the TTL', async () => {
    const { net, path, finish } = await setUp(group('239.1.1.1/1'), ...flags);
    const capture = net.run('tshark')`-n -i lan -f udp -a duration:3 -T fields -e ip.dst -e udp.dstport -e ip.ttl`;
    await capture.says(/Capture started/);
    await net
      .asfrec(
        'replay',
        path('source.asf', await record(audio(3))),
        '--to',
        '239.1.1.1',
        '--ttl',
        '9',
        '--delay',
        '500ms',
      )
      .output();
    expect((await finish()).streams).toMatchObject([{ packets: 3 }]);
    expect(await capture.output()).toBe('239.1.1.1\t5004\t9\n'.repeat(3));
  });
});

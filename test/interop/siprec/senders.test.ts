import { expect, test } from 'vitest';
import { callIn, phone, startSiprec, udpSocket } from '../../end-to-end/siprec/phone.js';
import { METADATA, multipart, portsIn } from '../../sip/server/messages.js';
import { freePorts, listen, send, start, until } from '../../support/cli.js';
import { filesIn } from '../../support/daemon.js';
import { audio, range, sdp } from '../../support/packets.js';
import { bound } from '../support/tools.js';

const message = (method, cseq, rest = 'Content-Length: 0\n') => `<![CDATA[
${method} sip:recorder@[remote_ip]:[remote_port] SIP/2.0
Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
From: <sip:sbc@[local_ip]>;tag=[call_number]
To: <sip:recorder@[remote_ip]>${method === 'INVITE' ? '' : '[peer_tag_param]'}
Call-ID: [call_id]
CSeq: ${cseq} ${method}
Contact: <sip:sbc@[local_ip]:[local_port]>;+sip.src
Max-Forwards: 70
${rest}
]]>`;

const OFFER = sdp('m=audio [media_port] RTP/AVP 8', 'a=label:2', 'a=sendonly');
const BODY = multipart(OFFER, METADATA).replaceAll('\r', '');
const SCENARIO = `<?xml version="1.0"?>
<scenario name="SIPREC">
<send retrans="500">${message('INVITE', 1, `Require: siprec\nContent-Type: multipart/mixed;boundary=part\nContent-Length: [len]\n\n${BODY}`)}</send>
<recv response="100" optional="true"/>
<recv response="200"/>
<send>${message('ACK', 1)}</send>
<nop><action><exec rtp_stream="sound.alaw,1,8"/></action></nop>
<pause milliseconds="1200"/>
<send retrans="500">${message('BYE', 2)}</send>
<recv response="200"/>
</scenario>`;

test('SIPp sends SIPREC over UDP and TCP, and its sound is stored', async () => {
  const { child, port, path, out } = await startSiprec();
  const sound = Buffer.from(range(25 * 160).map((i) => i % 251));
  path('sound.alaw', sound);
  const sipp = async (transport) => {
    const own = await freePorts(20);
    const places = [
      '-i',
      '127.0.0.1',
      '-p',
      own,
      '-mi',
      '127.0.0.1',
      '-mp',
      own + 4,
      '-ci',
      '127.0.0.1',
      '-cp',
      own + 2,
    ];
    const flags = ['-sf', path(`${transport}.xml`, SCENARIO), '-t', transport, '-m', 1, '-nostdin', '-timeout', 10];
    return start('sipp', [`127.0.0.1:${port}`, ...places, ...flags], { cwd: path() }).output();
  };
  await Promise.all(['u1', 't1'].map(sipp));
  await child.stop('SIGTERM');
  expect(filesIn(out)).toHaveLength(2);
  for (const file of filesIn(out)) {
    const { parties, endReason, packets } = await callIn(file);
    expect([parties[0].name, parties[1].name, endReason]).toEqual(['Alice', 'Bob', 'the phone system ended it']);
    expect(Buffer.concat(packets.map(({ bytes }) => bytes.subarray(12))).includes(sound)).toBe(true);
  }
});

function bencode(value) {
  if (typeof value === 'string') return `${Buffer.byteLength(value)}:${value}`;
  return Array.isArray(value)
    ? `l${value.map(bencode).join('')}e`
    : `d${Object.entries(value).flat().map(bencode).join('')}e`;
}

function fieldOf(reply, name) {
  const [, length, rest] = new RegExp(`${bencode(name)}(\\d+):(.*)`, 's').exec(reply) ?? expect.fail(reply);
  return rest.slice(0, Number(length));
}

test('rtpengine forks both sides of a call', async () => {
  const { child, port, out } = await startSiprec();
  const base = await freePorts(60);
  const flags = {
    'config-file': 'none',
    table: -1,
    interface: '127.0.0.1',
    'listen-ng': `127.0.0.1:${base}`,
    'port-min': base + 10,
    'port-max': base + 59,
  };
  start('rtpengine', [
    '--foreground',
    '--log-stderr',
    ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
  ]);
  await bound(base);
  const control = await udpSocket();
  const command = async (name, fields) => {
    const cookie = control.heard.length;
    control.send(`${cookie} ${bencode({ command: name, 'call-id': 'real', ...fields })}`, base);
    await until(() => control.heard.length > cookie, 10_000);
    return control.heard[cookie];
  };
  await listen(base + 2, 4);
  const toCallee = await command('offer', { 'from-tag': 'a', sdp: sdp(`m=audio ${base + 2} RTP/AVP 0`) });
  const toCaller = await command('answer', {
    'from-tag': 'a',
    'to-tag': 'b',
    sdp: sdp(`m=audio ${base + 4} RTP/AVP 0`),
  });
  const fork = await command('subscribe request', { flags: ['all', 'SIPREC'] });
  const { answer, hangUp } = await (await phone(port)).invite('fork', {
    offer: fieldOf(fork, 'sdp'),
    Require: 'siprec',
  });
  const subscribed = await command('subscribe answer', {
    'to-tag': fieldOf(fork, 'to-tag'),
    sdp: answer.split('\r\n\r\n')[1],
  });
  expect(fieldOf(subscribed, 'result')).toBe('ok');
  const sides = [1, 2].map((ssrc) => audio(25, { ssrc, payload: (i) => Buffer.alloc(160, 100 * ssrc + i) }));
  await Promise.all([toCaller, toCallee].map((reply, i) => send(sides[i], portsIn(fieldOf(reply, 'sdp'))[0])));
  await hangUp();
  await child.stop('SIGTERM');
  const payloads = (packets) => packets.map(({ bytes }) => bytes[12]).sort();
  expect(payloads((await callIn(filesIn(out)[0])).packets)).toEqual(payloads(sides.flat()));
});

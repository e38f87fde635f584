import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { callOf } from '../../../src/asf-mapping/call-records.js';
import { codeOf, OFFER, portsIn, request, tagIn } from '../../sip/server/messages.js';
import { freePorts, until } from '../../support/cli.js';
import { startDaemon } from '../../support/daemon.js';
import { open, replayedRtp } from '../../support/record.js';

export async function startSiprec(settings = {}, pairs = 8) {
  const first = await freePorts(2 * pairs);
  const siprec = { listen: '127.0.0.1:0', ports: `${first}-${first + 2 * pairs - 1}`, ...settings };
  const daemon = await startDaemon({ siprec });
  return { ...daemon, siprec, port: daemon.portOf('sip') };
}

export async function udpSocket(address = '127.0.0.1') {
  const [socket, heard] = [createSocket('udp4'), []];
  await once(socket.on('message', (bytes) => heard.push(bytes.toString())).bind(0, address), 'listening');
  onTestFinished(() => void socket.close());
  return { heard, send: (bytes, port) => socket.send(bytes, port, '127.0.0.1') };
}

export async function phone(port) {
  const { heard, send } = await udpSocket();
  const ask = async (method, options) => {
    const isReply = (text) =>
      codeOf(text) >= 200 && text.includes(`Call-ID: ${options.id}\r\nCSeq: ${options.cseq ?? 1} ${method}`);
    send(request(method, options), port);
    await until(() => heard.some(isReply), 10_000);
    return heard.find(isReply);
  };
  const invite = async (id, options) => {
    const answer = await ask('INVITE', { id, offer: OFFER, ...options });
    const tag = tagIn(answer);
    send(request('ACK', { id, tag }), port);
    return { answer, code: codeOf(answer), ports: portsIn(answer), hangUp: () => ask('BYE', { id, tag, cseq: 2 }) };
  };
  return { heard, invite };
}

export async function callIn(file) {
  const bytes = readFileSync(file);
  return { ...callOf((await open(bytes)).metadata), packets: await replayedRtp(bytes) };
}

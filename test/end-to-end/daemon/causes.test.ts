import { expect, test } from 'vitest';
import { extendDrops } from '../../../recorder/net/kernel-drops.js';
import { RECEIVE_BUFFER_BYTES } from '../../../recorder/net/receiver.js';
import { dropAdvice } from '../../../recorder/net/receivers.js';
import { resolveSourceFilters } from '../../../recorder/net/source-filter.js';
import { parseSdp } from '../../../src/sdp/description.js';
import { freePorts, listen, RECEIVERS } from '../../support/cli.js';
import { startDaemon } from '../../support/daemon.js';
import { sdp } from '../../support/packets.js';

test.each(RECEIVERS)('with %s, a busy port is blamed on whoever holds it, on any thread', async (receiver) => {
  const port = await freePorts(2);
  const source = `rtp://127.0.0.1:${port}`;
  const { call } = await startDaemon({ workers: 2, defaults: { receiver }, sessions: [{ name: 'a', source }] });
  const add = async (name) =>
    (await call('POST', '/api/sessions', { body: { name, source }, headers: { 'Content-Type': 'application/json' } }))
      .json;
  expect((await add('b')).error).toContain("this process's own sessions");
  await call('DELETE', '/api/sessions/b');
  await call('POST', '/api/sessions/a/stop');
  await listen(port, 1);
  expect((await add('c')).error).toContain('another program');
});

test('rmem_max is advised only while it holds the buffer back', () => {
  expect(dropAdvice('dgram', 2 * RECEIVE_BUFFER_BYTES - 1)).toContain('rmem_max');
  expect(dropAdvice('dgram', 2 * RECEIVE_BUFFER_BYTES)).toMatch(/not keeping up.*batch.*workers/);
  expect(dropAdvice('batch', 2 * RECEIVE_BUFFER_BYTES)).not.toMatch(/rmem_max|batch/);
});

test('a count of drops never falls, and outlasts a wrap', () => {
  expect(extendDrops(5, 7)).toBe(7);
  expect(extendDrops(5, 0)).toBe(5);
  expect(extendDrops(2 ** 32 - 1, 2)).toBe(2 ** 32 + 2);
});

const resolved = (connection, sources) =>
  resolveSourceFilters(
    parseSdp(sdp('m=audio 5004 RTP/AVP 0', `c=IN ${connection}`, `a=source-filter: incl IN * * ${sources}`)),
  );

test("a source's name gives its addresses in the group's family, each once", async () => {
  expect((await resolved('IP4 232.1.1.1', 'LocalHost 127.0.0.1')).sessions[0].filter.sources).toEqual(['127.0.0.1']);
  expect((await resolved('IP6 ff35::1', 'localhost')).sessions[0].filter.sources).toEqual(['::1']);
});

test('mistyped addresses are not looked up, and at most 16 names are', async () => {
  const mistyped = (count) => Array.from({ length: count }, (_, i) => `192.0.${i}`).join(' ');
  await expect(resolved('IP4 232.1.1.1', mistyped(16))).rejects.toThrow(/neither an IP address nor a host name/);
  await expect(resolved('IP4 232.1.1.1', mistyped(17))).rejects.toThrow(/limit of 16/);
});

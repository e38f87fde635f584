import fc from 'fast-check';
import { expect, test } from 'vitest';
import { targetsOf } from '../../recorder/cluster/balance.js';
import { sharedFromConfig, sharedFromRequest, specOfShared } from '../../recorder/cluster/definition.js';
import { isMovable } from '../../recorder/config/cluster.js';
import { loadConfig } from '../../recorder/config/load.js';
import { DEFAULT_SETTINGS } from '../../recorder/config/schema.js';
import { readSource, sdpSource } from '../../recorder/input/source.js';
import { workspace } from '../support/cli.js';
import { sdp } from '../support/packets.js';

test('targets place every session, leave no move that would even the load, and stay once they are met', () => {
  const loads = fc.array(fc.record({ ownLoad: fc.nat(30), sharedLoad: fc.nat(30) }), { minLength: 1, maxLength: 8 });
  fc.assert(
    fc.property(loads, fc.nat(30), (given, unclaimed) => {
      const nodes = given.map((load, i) => ({ ...load, name: `n${i}` }));
      const targets = targetsOf(nodes, unclaimed);
      const after = nodes.map((node) => ({ ...node, sharedLoad: targets.get(node.name) }));
      const total = (all) => all.reduce((sum, { sharedLoad }) => sum + sharedLoad, 0);
      expect(total(after)).toBe(total(nodes) + unclaimed);
      const least = Math.min(...after.map((node) => node.ownLoad + node.sharedLoad));
      expect(after.filter((node) => node.sharedLoad > 0 && node.ownLoad + node.sharedLoad > least + 1)).toEqual([]);
      expect(targetsOf(after.toReversed(), 0)).toEqual(targets);
    }),
  );
});

test('only groups and cameras can move', async () => {
  const urls = ['rtp://239.1.1.1:5004', 'rtp://[ff15::1]:5004', 'rtsp://127.0.0.1/', 'rtp://127.0.0.1:5004'];
  const mixed = sdp('m=audio 5004 RTP/AVP 0', 'c=IN IP4 239.1.1.1', 'm=audio 5006 RTP/AVP 0', 'c=IN IP4 127.0.0.1');
  const sources = [...(await Promise.all(urls.map((url) => readSource(url)))), sdpSource('SDP', Buffer.from(mixed))];
  expect(sources.map((source) => isMovable({ source }))).toEqual([true, true, true, false, false]);
});

test("a session takes its settings along, and gets the machine's from the node that records it", () => {
  const here = { ...DEFAULT_SETTINGS, segment: 5000, interface: 'eth1' };
  const there = { ...DEFAULT_SETTINGS, segment: 9000, interface: 'eth2' };
  const source = sdpSource('SDP', Buffer.from(sdp('m=audio 5004 RTP/AVP 0', 'c=IN IP4 239.1.1.1')));
  const spec = { ...here, name: 'Radio', mode: 'structure', source };
  expect(specOfShared(sharedFromConfig(spec, here), there)).toEqual({ ...spec, interface: 'eth2' });
  expect(specOfShared(sharedFromConfig({ ...spec, interface: 'eth3' }, here), there).interface).toBe('eth3');
  const requested = sharedFromRequest(spec, { mode: 'structure' });
  expect(specOfShared(requested, there)).toEqual({ ...spec, interface: 'eth2', segment: 9000 });
});

test('the config gives a node its URL, and quotes no password', async () => {
  const load = (database, more) =>
    loadConfig(workspace()('c.json', JSON.stringify({ directory: '.', cluster: { database, node: 'a' }, ...more })));
  expect((await load('postgres://u:p@127.0.0.1/d', { http: 8080 })).cluster.url).toBe('http://127.0.0.1:8080');
  for (const database of ['mysql://u:hunter2@127.0.0.1/d', 'postgres://u:12/hunter2@127.0.0.1/d'])
    await expect(load(database)).rejects.toThrow(/^(?!.*hunter2).*cluster\.database/s);
  const sessions = [{ name: 'a', source: 'rtp://127.0.0.1:5004', replicas: 2 }];
  await expect(load('postgres://127.0.0.1/d', { sessions })).rejects.toThrow(/belongs to one node/);
});

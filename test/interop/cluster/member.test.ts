import { expect, onTestFinished, test, vi } from 'vitest';
import { sharedFromConfig } from '../../../recorder/cluster/definition.js';
import { Member } from '../../../recorder/cluster/member.js';
import { DEFAULT_SETTINGS } from '../../../recorder/config/schema.js';
import { Database } from '../../../recorder/database/database.js';
import { startPostgres } from '../../../recorder/demo/postgres.js';
import { freePorts } from '../../support/cli.js';
import { range } from '../../support/packets.js';

const shared = (name, replicas = 1) =>
  sharedFromConfig({ ...DEFAULT_SETTINGS, name, replicas, source: { name, camera: { url: name } } }, DEFAULT_SETTINGS);

/** Two members on a clock that the test moves. The first receives, and the second does not until it is told to. */
async function startPair() {
  const postgres = startPostgres({ port: await freePorts(1) });
  onTestFinished(() => postgres.remove());
  const database = new Database(postgres.url);
  onTestFinished(() => database.close());
  const query = vi.spyOn(database, 'query');
  const now = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => now.mockRestore());
  const [a, b] = Object.entries({ a: 'receiving', b: 'silent' }).map(([name, progress]) => {
    const node = {
      sessions: new Map(),
      state: progress,
      hold: (sessions) => Object.assign(node, { sessions }),
      progress: async () => new Map([...node.sessions.keys()].map((key) => [key, node.state])),
    };
    return Object.assign(node, { member: new Member(database, name, name, node) });
  });
  const rounds = async (count, nodes = [a, b]) => {
    for (const _ of range(count)) {
      now.mockReturnValue(performance.now() + 1000);
      for (const { member } of nodes) await member.round({ url: undefined, ownLoad: 0, isLeaving: false });
      await database.query("UPDATE asfrec_nodes SET steady_since = now() - interval '1 hour'");
    }
  };
  return { database, query, now, a, b, rounds };
}

test('leases follow the configs, cost one query when steady, and come back from a node that cannot receive', async () => {
  const { database, query, a, b, rounds } = await startPair();
  const names = async () => (await a.member.list.list()).map(({ name }) => name);

  a.member.undeclared = range(200).map((i) => shared(`s${i}`));
  await rounds(3, [a]);
  query.mockClear();
  await a.member.round({ url: undefined, ownLoad: 0, isLeaving: false });
  expect([query.mock.calls.length, a.sessions.size]).toEqual([1, 200]);

  a.member.undeclared = [shared('x'), shared('y')];
  await rounds(6);
  expect([a.sessions.size, b.sessions.size]).toEqual([2, 1]);
  const tried = [];
  for (const _ of range(150)) tried.push(await rounds(1).then(() => b.sessions.size));
  // The pauses between attempts grow.
  expect(tried.slice(0, 75).join('')).not.toContain('0'.repeat(25));
  expect(tried.join('')).toContain('0'.repeat(25));
  for (let left = 10; b.sessions.size > 0 && left > 0; left--) await rounds(1);
  await rounds(1, [a]);
  expect([a.member.leases.map(({ role }) => role), b.sessions.size]).toEqual([['holder', 'holder'], 0]);
  expect([a.member.isLeader, b.member.isLeader]).toEqual([true, false]);

  b.member.undeclared = [shared('x', 3)];
  await rounds(3);
  expect((await a.member.list.list('X'))[0].nodes).toEqual(['a', 'b']);
  a.member.undeclared = [];
  await rounds(1);
  expect(await names()).toEqual(['x']);

  await database.query('DROP SCHEMA public CASCADE; CREATE SCHEMA public');
  await expect(rounds(1, [b])).rejects.toThrow(/does not exist/);
  await rounds(1, [b]);
  expect(await names()).toEqual(['x']);
  await expect(database.migrate('cluster', [])).rejects.toThrow(/needs a newer asfrec/);
});

const rolesOf = (...nodes) => nodes.map(({ member }) => member.leases.map(({ role }) => role).sort());

async function startHandover() {
  const pair = await startPair();
  const { a, b, rounds } = pair;
  a.member.undeclared = [shared('x'), shared('y')];
  await rounds(3, [a]);
  await rounds(6);
  expect(rolesOf(a, b)).toEqual([['giver', 'holder'], ['taker']]);
  return pair;
}

test('a node that was too slow for every handover gets its share soon after it recovers', async () => {
  const { a, b, rounds } = await startHandover();
  await rounds(20);
  b.state = 'receiving';
  await rounds(15);
  expect(rolesOf(a, b)).toEqual([['holder'], ['holder']]);
});

test('time without the database does not count against a handover', async () => {
  const { a, b, rounds, query, now } = await startHandover();
  query.mockRejectedValueOnce(new Error('away'));
  await expect(rounds(1, [a])).rejects.toThrow('away');
  now.mockReturnValue(performance.now() + 20_000);
  b.state = 'receiving';
  await rounds(3);
  expect(rolesOf(a, b)).toEqual([['holder'], ['holder']]);
});

import { expect, test } from 'vitest';
import { Announcements } from '../../recorder/daemon/announcements.js';

const message = ({
  id = 1,
  version = 1,
  title = 'Seminar',
  address = '239.1.1.1',
  port = 5004,
  more = '',
  ...rest
} = {}) => ({
  isDeletion: false,
  hash: 100 * id + version,
  sdp: Buffer.from(
    `v=0\r\no=- ${id} ${version} IN IP4 192.0.2.1\r\ns=${title}\r\nc=IN IP4 ${address}\r\nt=0 0\r\nm=audio ${port} RTP/AVP 0\r\n${more}`,
  ),
  ...rest,
});
const hearing = (rules = {}) => {
  const table = new Announcements(rules);
  return {
    table,
    hear: (fields, ms = 0, sender = '192.0.2.1') => table.hear(message(fields), sender, ms).map(({ action }) => action),
  };
};

test('an announcement is recorded once, restarted when it changes, and ended only by its own sender', () => {
  const { hear } = hearing();
  const deletion = { isDeletion: true, sdp: Buffer.from('o=- 1 2 IN IP4 192.0.2.1\r\n') };
  expect([
    hear(),
    hear({}, 5000),
    hear({ version: 2 }, 6000),
    hear({}, 9000),
    hear(deletion, 9000, '192.0.2.66'),
    hear(deletion, 9000),
  ]).toEqual([['record'], [], ['end', 'record'], [], [], ['end']]);
});

test('it lapses after an hour, or after ten missed repeats if that is longer', () => {
  const { table, hear } = hearing();
  for (const [id, ms] of [
    [1, 0],
    [2, 0],
    [2, 600_000],
  ])
    hear({ id }, ms);
  expect([3_600_000, 3_600_001, 6_600_000, 6_600_001].map((ms) => table.expire(ms).length)).toEqual([0, 1, 0, 1]);
});

test('the filter and the cap choose what is recorded, and a place that comes free is taken', () => {
  const { hear } = hearing({ match: { title: ['SEMINAR'], media: ['audio'], from: ['192.0.2.1'] }, maxSessions: 1 });
  expect([
    hear({ title: 'Radio' }),
    hear({}, 0, '192.0.2.9'),
    hear(),
    hear({ id: 2 }),
    hear({ id: 2 }),
    hear({ isDeletion: true }),
    hear({ id: 2 }),
  ]).toEqual([[], [], ['record'], ['refuse'], [], ['end'], ['record']]);
});

test.each([
  { address: '127.0.0.1' },
  { address: 'host.example' },
  { address: '224.0.0.251' },
  { port: 53 },
  { more: 'a=source-filter: incl IN IP4 * sender.example\r\n' },
  { more: 'm=video 5006 RTP/AVP 31\r\nc=IN IP4 0.0.0.0\r\n' },
])('%j is refused', (fields) => {
  expect(hearing().hear(fields)).toEqual(['refuse']);
});

test("a title cannot shape a path, and two of ffmpeg's sessions stay apart", () => {
  const { table, hear } = hearing();
  for (const port of [5004, 5006]) hear({ id: 0, port, title: '../É; rm {x}' });
  expect(new Set(table.names).size).toBe(2);
  expect(table.names[0]).toMatch(/^sap-e-rm-x-[0-9a-f]{8}$/);
});

test.each([
  ['is deleted', ({ hear }) => hear({ id: 2, isDeletion: true })],
  ['lapses', ({ table }) => table.expire(3_600_001)],
  ['no longer matches', ({ table }) => table.configure({ match: { title: ['Radio'] } })],
  ['is recorded', ({ hear }) => [hear({ isDeletion: true }), hear({ id: 2 })]],
])('one that maxSessions keeps out is a fault until it %s', (_, end) => {
  const { table, hear } = hearing({ maxSessions: 1 });
  hear();
  hear({ id: 3, port: 80 });
  expect(table.fault).toBeUndefined();
  hear({ id: 2 });
  table.configure({ maxSessions: 1 });
  table.expire(3_600_000);
  expect(table.fault).toMatch(/maxSessions keeps 1 announced session from being recorded/);
  end({ table, hear });
  expect(table.fault).toBeUndefined();
});

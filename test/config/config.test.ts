import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../recorder/config/load.js';
import { fileNameOf } from '../../recorder/config/names.js';
import { scheduleOf, TIME } from '../../recorder/config/schedule.js';
import { jsonSchema } from '../../recorder/config/schema.js';
import { asfrec, freePorts, ROOT, workspace } from '../support/cli.js';
import { sdp } from '../support/packets.js';

const session = (more, name = 'a', port = 5004) => ({ name, source: `rtp://127.0.0.1:${port}`, ...more });
const load = (config) =>
  loadConfig(
    workspace()(
      'c.json',
      typeof config === 'string' ? config : JSON.stringify({ directory: 'out', ...config }, null, 1),
    ),
  );

test('the example loads, and the JSON Schema is the one that the schema yields', async () => {
  expect(await loadConfig(`${ROOT}config.example.json`)).toMatchObject({
    retention: { maxSize: 20e9 },
    sessions: [{ mode: 'structure', segment: 900_000 }, { idle: 5000 }, {}],
  });
  expect(JSON.parse(readFileSync(`${ROOT}docs/config.schema.json`, 'utf8'))).toEqual(jsonSchema());
});

const TEXT =
  '// Café\n{ "directory": "é", /* where */\n\u00a0"sessions": [{ "name": "Café", "source": "a.sdp", "mode": "Structure", "segmentSize": "1.5 GiB", "buffer": 2, },],\n}';

test.each([
  ['a BOM', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['Latin-1 and CR', Buffer.from(TEXT.replaceAll('\n', '\r'), 'latin1')],
])('a file with comments, trailing commas and %s is read, with paths relative to it', async (_, bytes) => {
  const path = workspace();
  path('a.sdp', sdp('m=audio 5004 RTP/AVP 0'));
  expect(await loadConfig(path('c.json', bytes))).toMatchObject({
    directory: path('é'),
    sessions: [{ name: 'Café', mode: 'structure', segmentSize: 1.5 * 2 ** 30, buffer: 2000 }],
  });
});

test.each([
  [
    { sessions: [session({ segmnet: '1h' })] },
    /c\.json:7: sessions\[0\]\.segmnet: unknown key "segmnet"; did you mean "segment"\?/,
  ],
  [{ defaults: { Segment_Size: 1 } }, /did you mean "segmentSize"/],
  [{ mode: 'capture' }, /put it in "defaults"/],
  [{ directory: undefined }, /directory: is missing/],
  [{ defaults: { segment: 'soon' } }, /defaults\.segment: expected a duration such as .*, not "soon"/],
  [{ retention: { maxSize: '20 gigs' } }, /retention\.maxSize: expected a size/],
  [{ defaults: { fileName: '../{name}' } }, /fileName: expected a path inside the directory/],
  [{ defaults: { fileName: '{nmae}' } }, /any of \{name\}/],
  [{ defaults: { onSegment: 'cp a b' } }, /there is no shell/],
  [{ sessions: [session({}, '../a')] }, /name: expected up to 64/],
  [{ sessions: [session(), session({}, 'A', 6000)] }, /sessions\[1\]\.name: another session has this name/],
  [{ sessions: [session({ source: 'no.sdp' })] }, /sessions\[0\]\.source: .*no\.sdp: no such file/],
  [{ sessions: [session(), session({}, 'b', 5005)] }, /port 5005 is also used by session "a"/],
  [{ sessions: [session({ cron: '0 9 * * *' })] }, /how long to record, with "duration"/],
  [{ sessions: [session({ start: '2027-02-30T09:00' })] }, /start: expected a time of day/],
  [{ sessions: [session({ start: '2027-02-02T09:00', stop: '2027-02-01T09:00' })] }, /"stop" must be later/],
  [{ defaults: { timeZone: 'Mars/Olympus' } }, /expected a time zone/],
  [{ http: '0.0.0.0:8080' }, /http: 0\.0\.0\.0 is not loopback, so it needs a token/],
  ['{ "directory": "a",\n "directory": "b" }', /directory: it is there twice/],
  ['{ "directory": "a"\n "http": 1 }', /c\.json:2: not valid JSON: comma expected/],
  ['{ "directory": "C:\\users" }', /not valid JSON/],
  ['['.repeat(99_999), /nested/],
  ['', /the file is empty/],
])('a fault is named: %#', (config, message) =>
  expect(load(config)).rejects.toMatchObject({ code: 'BAD_CONFIG', message: expect.stringMatching(message) }),
);

test('sessions may share a port if they have groups or schedules of their own', async () => {
  const { warnings } = await load({
    sessions: [
      session({ source: 'rtp://239.1.1.1:6000' }, 'g'),
      session({ source: 'rtp://239.1.1.2:6000' }, 'h'),
      session({ start: '9:00', stop: '10:00' }),
      session({}, 'b'),
    ],
  });
  expect(warnings).toEqual([expect.stringContaining('if their times overlap')]);
});

test('check finds a port that is in use, and a directory that cannot be made', async () => {
  const [path, port] = [workspace(), await freePorts(2)];
  const config = (directory) => path('c.json', JSON.stringify({ directory, sessions: [session({}, 'a', port)] }));
  expect(await asfrec('check', config('new/out')).output()).toContain('1 session');
  const socket = createSocket('udp4');
  await once(socket.bind(port + 1, '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  expect(await asfrec('check', config('c.json/out')).exit).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/directory: .*not a directory\nerror: .*sessions\[0\].source: .*in use/),
  });
});

test.each([
  [{ start: '22:00', stop: '06:00' }, '2027-03-27T12:00Z', ['2027-03-27T21:00', '2027-03-28T04:00']],
  [{ start: '22:00', stop: '06:00' }, '2027-03-28T02:00Z', ['2027-03-28T02:00', '2027-03-28T04:00']],
  [{ cron: '0 9 * * MON', duration: 7.2e6 }, '2027-01-04T09:59Z', ['2027-01-04T08:00', '2027-01-04T10:00']],
  [{ cron: '0 9 * * MON', duration: 7.2e6 }, '2027-01-04T10:00Z', ['2027-01-11T08:00', '2027-01-11T10:00']],
  [
    { start: TIME.parse('2027-07-01 09:00'), duration: 3.6e6 },
    '2027-01-01T00:00Z',
    ['2027-07-01T07:00', '2027-07-01T08:00'],
  ],
  [{ stop: TIME.parse('2027-07-01T09:00-04:00') }, '2027-07-01T13:00Z', undefined],
  [{ when: 'sdp' }, '2026-10-01T00:00Z', ['2026-10-03T07:06', '2026-10-03T08:06']],
])('in Berlin, %j at %s records during %j', (settings, now, expected) => {
  const period = scheduleOf({ when: 'always', timeZone: 'Europe/Berlin', ...settings }, ['t=4000000000 4000003600'])(
    Date.parse(now),
  );
  expect(period && [period.startMs, period.endMs].map((ms) => new Date(ms).toISOString().slice(0, 16))).toEqual(
    expected,
  );
});

test("a file's name has the time in the session's zone", () => {
  expect(
    fileNameOf('{year}/{name} {date}_{time}.asf', '{day}', Date.parse('2026-12-31T23:04:05Z'), 'Europe/Berlin'),
  ).toBe('2027/{day} 2027-01-01_00-04-05.asf');
});

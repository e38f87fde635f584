import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scheduleFault, scheduleOf } from '../../recorder/config/schedule.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const schedule = (timeZone, settings) => scheduleOf({ when: 'always', timeZone, ...settings }, []);
const shown = (period) => [period.startMs, period.endMs].map((ms) => new Date(ms).toJSON().slice(5, 16)).join(' ');

test.each([
  ['Europe/Berlin', { start: '02:00', stop: '03:00' }, '2027-03-27T11:00Z', '03-29T00:00 03-29T01:00'],
  ['Europe/Berlin', { start: '02:30', stop: '04:00' }, '2027-03-27T11:00Z', '03-28T01:00 03-28T02:00'],
  ['Europe/Berlin', { start: '01:00', stop: '02:30' }, '2027-03-27T11:00Z', '03-28T00:00 03-28T01:00'],
  ['Europe/Berlin', { start: '02:00', stop: '03:00' }, '2027-10-30T11:00Z', '10-31T00:00 10-31T02:00'],
  ['Europe/Berlin', { start: '02:15', stop: '02:45' }, '2027-10-31T01:00Z', '11-01T01:15 11-01T01:45'],
  ['Europe/Berlin', { start: '02:30', duration: HOUR }, '2027-03-27T11:00Z', '03-28T01:00 03-28T02:00'],
  ['Europe/Berlin', { cron: '30 2 * * *', duration: MINUTE }, '2027-10-31T01:10Z', '11-01T01:30 11-01T01:31'],
  ['Europe/Berlin', { cron: '30 * * * *', duration: MINUTE }, '2027-10-31T00:40Z', '10-31T01:30 10-31T01:31'],
  ['Europe/Berlin', { start: '2027-03-28T02:30:00', duration: HOUR }, '2027-01-01T00:00Z', '03-28T01:00 03-28T02:00'],
  ['Australia/Lord_Howe', { start: '02:15', stop: '03:00' }, '2027-10-02T02:00Z', '10-02T15:30 10-02T16:00'],
  ['America/Havana', { start: '00:00', stop: '06:00' }, '2027-03-13T17:00Z', '03-14T05:00 03-14T10:00'],
])('in %s, %j at %s records during %s', (zone, settings, now, expected) => {
  expect(shown(schedule(zone, settings)(Date.parse(now)))).toBe(expected);
});

test('a single period that the clocks skip is refused, with the cause', () => {
  const fault = (stop) => scheduleFault({ timeZone: 'Europe/Berlin', start: '2027-03-28T02:10:00', stop });
  expect(fault('2027-03-28T03:00:00')).toMatch(/clocks in Europe\/Berlin skip/);
  expect(fault('2027-03-28T03:00:01')).toBeUndefined();
});

/** Reads the clock on the wall, by another way than the program does. */
function clockIn(timeZone) {
  const format = new Intl.DateTimeFormat('sv-SE', { timeZone, dateStyle: 'short', timeStyle: 'medium' });
  return (ms) => Date.parse(`${format.format(ms).replace(' ', 'T')}Z`);
}

const STEP = 15 * MINUTE;

/** Each quarter of an hour for two days on each side of a change, or of New Year in a zone that has none. */
function around([zone, year], which) {
  const clock = clockIn(zone);
  const days = Array.from({ length: 365 }, (_, day) => Date.UTC(year, 0, 1 + day));
  const changes = days.filter((ms) => clock(ms + DAY) - clock(ms) !== DAY);
  const fromMs = (changes.at(which) ?? days[0]) - 2 * DAY;
  let latest = -Infinity;
  return Array.from({ length: (5 * DAY) / STEP }, (_, i) => {
    const ms = fromMs + i * STEP;
    latest = Math.max(latest, clock(ms));
    return { ms, local: clock(ms), latest };
  });
}

/** Shifts of half an hour, two hours and a day, and shifts at midnight, are drawn as often as all others. */
const ODD = [
  'Australia/Lord_Howe',
  'Antarctica/Troll',
  'America/Havana',
  'America/Santiago',
  'Asia/Beirut',
  'America/Nuuk',
  'Pacific/Chatham',
  'Africa/Casablanca',
];
const place = fc.oneof(
  fc.constantFrom(...ODD.map((zone) => [zone, 2027]), ['Pacific/Apia', 2011]),
  fc.constantFrom(...Intl.supportedValuesOf('timeZone').map((zone) => [zone, 2027])),
);
const change = fc.constantFrom(0, -1);
const timeOfDay = fc
  .oneof(fc.integer({ min: -8, max: 16 }), fc.integer({ min: 0, max: 95 }))
  .map((quarters) => (quarters * STEP + DAY) % DAY);
const typed = (ms) => new Date(ms).toJSON().slice(11, 16);

test('a daily period is active just while the latest time that the clock has shown lies in it', () => {
  fc.assert(
    fc.property(place, change, timeOfDay, timeOfDay, (where, which, start, stop) => {
      const periodAt = schedule(where[0], { start: typed(start), stop: typed(stop) });
      const length = (stop - start + DAY) % DAY || DAY;
      const moments = around(where, which).map(({ ms, latest }) => ({ ms, isActive: (latest - start) % DAY < length }));
      for (const { ms } of moments.slice(0, -200)) {
        const { startMs, endMs } = periodAt(ms);
        expect(startMs).toBe(moments.find((each) => each.ms >= ms && each.isActive)?.ms ?? startMs);
        expect(endMs).toBeGreaterThan(startMs);
        expect(moments.some((each) => each.ms >= startMs && each.ms < endMs && !each.isActive)).toBe(false);
      }
    }),
  );
});

test('a daily cron pattern matches once a day, and an hourly one whenever the clock shows it', () => {
  fc.assert(
    fc.property(place, change, timeOfDay, fc.boolean(), (where, which, time, isHourly) => {
      const cron = `${(time % HOUR) / MINUTE} ${isHourly ? '*' : Math.floor(time / HOUR)} * * *`;
      const periodAt = schedule(where[0], { cron, duration: 1000 });
      const moments = around(where, which);
      const dayOf = ({ latest }) => Math.floor((latest - time) / DAY);
      const matches = moments.filter((moment, i) =>
        isHourly ? (moment.local - time) % HOUR === 0 : i > 0 && dayOf(moment) > dayOf(moments[i - 1]),
      );
      for (const [i, { ms }] of matches.slice(0, -1).entries()) {
        expect(periodAt(ms).startMs).toBe(ms);
        expect(periodAt(ms + 1000).startMs).toBe(matches[i + 1].ms);
      }
    }),
  );
});

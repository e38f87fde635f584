import { expect, test } from 'vitest';
import { ALICE, BOB, CAROL, recordCall } from '../../catalogue/calls.js';
import { phone, startSiprec } from '../../end-to-end/siprec/phone.js';
import { METADATA } from '../../sip/server/messages.js';
import { send, workspace } from '../../support/cli.js';
import { startServing } from '../../support/daemon.js';
import { audio } from '../../support/packets.js';
import { openPage } from '../support/browser.js';

const SLOW = { timeout: 20_000 };
const MARKUP = '<img src=x>';

test('a call is found by its number, sorted by its quality, and shows its parties, holds and pauses', async () => {
  const path = workspace();
  const events = [
    ['hold', 2000, BOB[1]],
    ['resume', 4000, BOB[1]],
    ['pause', 6000],
    ['unpause', 7000],
  ];
  path('a.asf', await recordCall('a84b4c76e@pbx', [ALICE, BOB], { packets: 400, loseEvery: 10, events }));
  path('b.asf', await recordCall('b@pbx', [CAROL, ALICE], { minute: 1 }));
  path('c.asf', await recordCall('c@pbx', [CAROL, ['2002', MARKUP]], { minute: 2 }));
  const { page, faults, shoot } = await openPage((await startServing(path())).port);
  const column = (number) => () => page.locator(`tbody td:nth-child(${number})`).allTextContents();
  const lookAt = async (name) => {
    for (const width of [375, 1200]) {
      await page.setViewportSize({ width, height: 800 });
      await expect.poll(() => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth)).toBe(true);
      await shoot(`${name}-${width}`);
    }
  };
  await page.goto('/');
  await expect.poll(column(9), SLOW).toEqual(['4.4', '4.4', '3.4']);
  expect((await column(3)())[0]).toBe(`${MARKUP} (2002)`);
  await lookAt('calls');
  await page.getByLabel('Search').fill('555 0100');
  await expect.poll(column(1), SLOW).toEqual(['b.asf', 'a.asf']);
  await page.getByLabel('Sort').selectOption('Lowest MOS');
  await page.reload();
  await expect.poll(column(1), SLOW).toEqual(['a.asf', 'b.asf']);

  await page.getByRole('link', { name: 'a.asf' }).click();
  expect(await page.getByRole('region', { name: 'Call' }).innerText()).toMatch(
    /the caller hung up\s+On hold\s+0:02–0:04\s+Not recorded\s+0:06–0:07\s+Call-ID\s+a84b4c76e@pbx/,
  );
  const lanes = page.getByRole('region', { name: 'Timeline' }).locator('.lanes .lane > span');
  expect(await lanes.allTextContents()).toEqual([
    `${ALICE[1]} (${ALICE[0]})`,
    "Bob O'Neil (2001)",
    'On hold',
    'Not recorded',
  ]);
  await lookAt('call');
  expect(faults).toEqual([]);
});

test('the Live view lists a call while it is in progress', async () => {
  const { port, portOf } = await startSiprec();
  const { page, faults, shoot } = await openPage(portOf('http'));
  const { ports, hangUp } = await (await phone(port)).invite('live', { xml: METADATA });
  await send(audio(3), ports[0]);
  await page.goto('/');
  const calls = page.getByRole('region', { name: 'Calls in progress' });
  await expect.poll(() => calls.innerText(), SLOW).toMatch(/Alice.*Bob.*recording\s+3/s);
  await shoot('live-calls');
  await hangUp();
  await expect.poll(() => calls.isVisible(), SLOW).toBe(false);
  expect(faults).toEqual([]);
});

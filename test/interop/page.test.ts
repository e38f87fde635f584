import { linkSync, mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { freePorts, send, workspace } from '../support/cli.js';
import { startDaemon, startServing } from '../support/daemon.js';
import { audio, be16, concat, inOrder, random, range, report, rtp, sdes, sdp, sr } from '../support/packets.js';
import { EPOCH_US, record } from '../support/record.js';
import { heard } from './hls/support.js';
import { openPage } from './support/browser.js';
import { encoded } from './support/conference.js';
import { frames } from './support/tools.js';

const MARKUP = '<img src=x onerror=alert(1)>';
const PHONE = { viewport: { width: 375, height: 700 }, colorScheme: 'dark', hasTouch: true };
const SLOW = { timeout: 20_000 };

const named = (ms, ssrc, items, session = 0) => report(ms, [sr(ssrc, ms / 1000, 0), sdes(ssrc, items)], session);
const fitsWidth = (page) => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth);
const rangeOf = (page) => Promise.all(['From', 'To'].map((name) => page.getByRole('textbox', { name }).inputValue()));
const timeOf = (page, tag) => page.locator(tag).evaluate((player) => player.currentTime);
const decoded = (scope) =>
  scope.locator('video, audio').evaluate((player) => ({
    sound: player.webkitAudioDecodedByteCount > 0,
    picture: player.webkitVideoDecodedByteCount > 0,
  }));

/** Noise in syllables and phrases, as G.711. */
function speech(seed, isALaw = false) {
  const next = random(seed);
  return (i) => {
    const level = Math.sin(i / 47 + 2 * seed) > -0.3 ? 55 + 55 * Math.abs(Math.sin(i / 5) * Math.cos(i / 17)) : 4;
    return Buffer.from(
      range(160).map(() => Math.floor(level * next() ** 0.2) ^ (next() < 0.5 ? 0x80 : 0) ^ (isALaw ? 0x55 : 0xff)),
    );
  };
}

/** A stage with picture and sound, a caller who dials on a poor line, and a late joiner. */
async function conference(lateName) {
  const picture = await encoded('testsrc2=s=320x180:d=24', '-c:v libx264 -preset ultrafast -g 25', 90_000);
  const chance = random(7);
  const digits = [1, 2, 11].map((digit, i) => {
    const [seq, payload] = [100 + 40 * i, concat(digit, 0x8a, be16(160))];
    return { ms: 3000 + 20 * seq, bytes: rtp({ pt: 101, ssrc: 3, seq, ts: 160 * seq, marker: true, payload }) };
  });
  const caller = audio(850, { ssrc: 3, startMs: 3000, payload: speech(1) })
    .filter((_, i) => ![100, 140, 180].includes(i) && !(i > 450 && i < 540 && i % 9 === 0))
    .map((packet, i) => ({ ...packet, ms: packet.ms + chance() * (i > 400 && i < 600 ? 18 : 4) }));
  const stage = { CNAME: 'stage@example.org', NAME: 'Main stage' };
  const packets = inOrder(
    picture.at({ ssrc: 1, session: 1 }),
    audio(1200, { ssrc: 2, payload: speech(2) }),
    caller,
    digits,
    audio(600, { ssrc: 4, pt: 8, startMs: 12_000, payload: speech(3, true) }),
    [named(0, 1, stage, 1), named(0, 2, stage), named(3000, 3, { CNAME: 'bridge@example.org', NAME: 'Phone bridge' })],
    [named(12_000, 4, { CNAME: 'room2@example.org', NAME: lateName })],
    [report(16_000, [sr(4, 16, 32_000), sdes(4, { CNAME: 'room2@example.org', NOTE: 'has a question' })])],
  );
  const text = sdp('m=audio 5004 RTP/AVP 0 8 101', 'a=rtpmap:101 telephone-event/8000', ...picture.lines(5006));
  return { source: picture.source, bytes: await record(packets, { sdp: text, format: 'playable' }) };
}

test('a recording is found by keyboard, shows its participants and events, plays, and is saved', async () => {
  const [path, { source, bytes }] = [workspace(), await conference('Room 2')];
  path('all hands #1.asf', bytes);
  const { port, rtspPort } = await startServing(path());
  const { page, faults, shoot } = await openPage(port);
  await page.goto('/');
  const link = page.getByRole('link', { name: 'all hands #1.asf' });
  await link.waitFor();
  for (let i = 0; i < 12 && !(await link.evaluate((a) => a === document.activeElement)); i++)
    await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');

  const timeline = page.getByRole('region', { name: 'Timeline' });
  await expect
    .poll(() => timeline.locator('bdi').allTextContents(), SLOW)
    .toEqual(['Main stage', 'Phone bridge', 'Room 2']);
  expect(await timeline.getByRole('img', { name: 'Sent from 0:12 to 0:24' }).count()).toBe(1);
  expect(await timeline.locator('svg text').allTextContents()).toEqual(['1', '2', '#']);
  expect(await timeline.getByRole('img').nth(1).locator('.lost').count()).toBeGreaterThan(0);
  expect(await timeline.getByRole('img').nth(0).locator('.lost').count()).toBe(0);
  expect(await timeline.locator('canvas').count()).toBe(2);
  expect(await page.getByRole('region', { name: 'Events' }).innerText()).toMatch(
    /DTMF #[\s\S]*0:16\s+Room 2\s+NOTE: has a question/,
  );
  expect(await page.locator('code').textContent()).toBe(`rtsp://127.0.0.1:${rtspPort}/all%20hands%20%231.asf`);

  await expect.poll(() => timeline.locator('.waveform').count(), SLOW).toBe(3);
  await shoot('unplayed');
  expect(await page.evaluate(() => performance.getEntries().some(({ name }) => name.endsWith('hls.js')))).toBe(false);
  await page.getByRole('button', { name: 'Play' }).press('Enter');
  await expect.poll(() => timeOf(page, 'video'), SLOW).toBeGreaterThan(0.5);
  expect(await page.locator('video').evaluate((video) => [video.videoWidth, video.src.slice(0, 5)])).toEqual([
    320,
    'blob:',
  ]);
  expect(await decoded(page)).toEqual({ sound: true, picture: true });

  const slider = page.getByRole('slider', { name: 'Position' });
  const { width } = await slider.boundingBox();
  const at = (seconds) => ({ position: { x: (seconds / 24) * width, y: 20 } });
  await slider.click(at(15));
  expect(await timeOf(page, 'video')).toBeGreaterThan(14.9);
  await expect.poll(() => timeOf(page, 'video'), SLOW).toBeGreaterThan(15.3);
  expect(Number(await slider.getAttribute('aria-valuenow'))).toBeGreaterThanOrEqual(15);
  await slider.hover(at(12));
  await page.mouse.down();
  await slider.hover(at(6));
  await page.mouse.up();
  expect(await rangeOf(page)).toEqual(['6s', '12s']);
  await shoot('recording');
  await page.emulateMedia({ colorScheme: 'dark' });
  await shoot('recording-dark');
  await page.getByRole('textbox', { name: 'To' }).fill('11.5s');
  const [part] = await Promise.all([page.waitForEvent('download'), page.getByRole('button', { name: 'WAV' }).click()]);
  const [mix] = await heard(await part.path(), 1, ['-guess_layout_max', '0']);
  expect(mix.length).toBe(5.5 * 8000);
  expect(part.url()).toContain('mix=all');

  await page.locator('video').evaluate((video) => video.pause());
  for (const key of ['Home', 'ArrowRight', 'Shift+ArrowRight', 'Shift+ArrowRight']) await slider.press(key);
  expect(await rangeOf(page)).toEqual(['1s', '3s']);
  await slider.press('Escape');
  expect(await rangeOf(page)).toEqual(['', '']);

  await page.getByLabel('Picture').selectOption('none');
  await page.getByLabel('Sound').selectOption({ label: 'Phone bridge (PCMU)' });
  await expect.poll(() => timeOf(page, 'audio'), SLOW).toBeGreaterThan(1.3);

  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('button', { name: 'MP4' }).click(),
  ]);
  expect(download.suggestedFilename()).toBe('all hands #1.mp4');
  expect(await frames(await download.path())).toEqual(await frames(source));
  await page.getByRole('textbox', { name: 'From' }).fill('soon');
  await page.getByRole('button', { name: 'WAV' }).click();
  await page.getByRole('alert').getByText('"start" takes').waitFor();
  expect(faults).toEqual([]);
});

test('names from the network stay text, on a phone', async () => {
  const path = workspace();
  path(`${MARKUP}.asf`, (await conference(`${MARKUP}${'W'.repeat(150)}`)).bytes);
  const { page, faults, shoot } = await openPage((await startServing(path())).port, PHONE);
  const response = await page.goto('/');
  expect(response.headers()['content-security-policy']).toMatch(/^default-src 'none'(?!.*unsafe)/);
  await page.getByRole('link', { name: MARKUP }).click();
  await page.getByRole('region', { name: 'Timeline' }).getByText(MARKUP).waitFor();
  const slider = page.getByRole('slider');
  await slider.tap();
  expect(await slider.getAttribute('aria-valuenow')).toBe('12');
  const { x, y, width, height } = await slider.boundingBox();
  const screen = await page.context().newCDPSession(page);
  for (const [type, ...shares] of [['touchStart', 0.25], ['touchMove', 0.5], ['touchMove', 0.75], ['touchEnd']]) {
    const touchPoints = shares.map((share) => ({ x: x + share * width, y: y + height / 2 }));
    await screen.send('Input.dispatchTouchEvent', { type, touchPoints });
  }
  await expect.poll(() => rangeOf(page)).toEqual(['6s', '18s']);
  await page.getByRole('button', { name: 'Play' }).click();
  await page.locator('video').waitFor();
  await expect.poll(() => timeOf(page, 'video'), { ...SLOW, interval: 50 }).toBeGreaterThan(6.1);
  await shoot('phone');
  expect(await page.locator('main img').count()).toBe(0);
  expect(await fitsWidth(page)).toBe(true);
  expect(faults).toEqual([]);
});

test('a G.722 call plays as HLS and a VP8 conference as WebM, before their reports come', async () => {
  const [g722, vp8, opus] = await Promise.all([
    encoded('sine=r=16000:d=3', '-c:a g722', 8000, 9),
    encoded('testsrc2=s=64x48:r=10:d=3', '-c:v libvpx', 90_000),
    encoded('sine=r=48000:d=3', '-ac 2 -c:a libopus', 48_000, 97),
  ]);
  const path = workspace();
  const two = ({ at }) => [1, 2].map((ssrc) => at({ ssrc, session: 0, startMs: 5 * ssrc }));
  path('call.asf', await record(inOrder(...two(g722)), { sdp: sdp(...g722.lines(5004)), mode: 'structure' }));
  const text = sdp(...opus.lines(5004), ...vp8.lines(5006));
  path('talk.asf', await record(inOrder(...two(opus), vp8.at({ ssrc: 3, session: 1 })), { sdp: text }));
  const { page, faults } = await openPage((await startServing(path())).port);
  await page.route('**/api/reports/*', () => {});
  for (const [name, tag, source] of [
    ['call.asf', 'audio', /^blob:/],
    ['talk.asf', 'video', /format=webm.*mix=all/],
  ]) {
    await page.goto(`/#recording?path=${name}`);
    await page.getByRole('heading', { name }).waitFor();
    await page.getByRole('button', { name: 'Play' }).click();
    await expect.poll(() => timeOf(page, tag), SLOW).toBeGreaterThan(0.3);
    expect(await page.locator(tag).getAttribute('src')).toMatch(source);
    expect(await decoded(page)).toEqual({ sound: true, picture: tag === 'video' });
    // ffmpeg's sine peaks at 1/8, and at 3 dB less once it is stereo.
    const { sources } = await (await page.request.get(`/api/waveforms/${name}`)).json();
    const peak = expect.closeTo(tag === 'audio' ? 0.125 : 0.088, 1.5);
    expect(sources.map(({ ssrc, peaks }) => [ssrc, peaks[75]])).toEqual([
      [1, peak],
      [2, peak],
    ]);
  }
  expect(faults).toEqual([]);
});

test('a camera with G.711 is heard and watched live, and then its segments play as one', async () => {
  const [picture, port] = [
    await encoded('testsrc2=s=160x90:d=11', '-c:v libx264 -preset ultrafast -g 25', 90_000),
    await freePorts(4),
  ];
  const daemon = await startDaemon({ sessions: [] });
  const text = sdp(`m=audio ${port} RTP/AVP 0`, ...picture.lines(port + 2));
  await daemon.call('POST', '/api/sessions', { body: { name: 'door', sdp: text, segment: '3s' } });
  const { page, faults, shoot } = await openPage(daemon.portOf('http'));
  await page.goto('/');
  await page.getByText('no packets yet').waitFor();
  const sending = send(inOrder(audio(550, { payload: speech(1) }), picture.at({ ssrc: 2, session: 1 })), port);
  for (const [name, tag, seconds] of [
    ['Listen', 'audio', 0.3],
    ['Watch', 'video', 2],
  ]) {
    await page.getByRole('button', { name }).click();
    // A redraw that replaced the element would leave this one standing still.
    const player = await page.locator(tag).elementHandle();
    const played = () => player.evaluate(({ played }) => played.length && played.end(0) - played.start(0));
    await expect.poll(played, SLOW).toBeGreaterThan(seconds);
    expect(await decoded(page)).toEqual({ sound: true, picture: tag === 'video' });
  }
  await shoot('watch');
  await page.getByRole('button', { name: 'Watch' }).click();
  expect(await page.locator('video').count()).toBe(0);
  await sending;
  await page.getByRole('region', { name: 'door' }).getByRole('link', { name: 'Recordings' }).click();
  await page.getByRole('button', { name: 'Play' }).click();
  await expect.poll(() => timeOf(page, 'video'), SLOW).toBeGreaterThan(0.3);
  expect(await page.locator('video').evaluate((video) => video.duration)).toBeGreaterThan(5);
  await shoot('session');
  expect(faults).toEqual([]);
}, 60_000);

test('10,000 recordings are paged, and filtered by day', async () => {
  const path = workspace();
  for (const day of [0, 1]) {
    mkdirSync(path(`${day}`));
    const file = path(
      `${day}/0.asf`,
      await record(audio(5), { wallClockAt: (timeUs) => EPOCH_US + day * 86_400e6 + timeUs }),
    );
    for (const i of range(day ? 59 : 9939)) linkSync(file, path(`${day}/${i + 1}.asf`));
  }
  const { page, faults, shoot } = await openPage((await startServing(path())).port);
  await page.goto('/');
  await page.getByText('1–50 of 10,000').waitFor({ timeout: 45_000 });
  expect(await page.locator('tbody tr').count()).toBe(50);
  await page.getByLabel('Day').fill('2026-06-02');
  await page.getByText('1–50 of 60').waitFor();
  await page.getByRole('button', { name: 'Next' }).press('Enter');
  await page.getByText('51–60 of 60').waitFor();
  await page.reload();
  await page.getByText('51–60 of 60').waitFor();
  await shoot('recordings');
  await page.getByLabel('Day').fill('2026-06-03');
  await page.getByText('No recording matches.').waitFor();
  expect(faults).toEqual([]);
}, 90_000);

test('an empty directory, a damaged file, a missing one and a server that has gone each say so', async () => {
  const path = workspace();
  const { port, child } = await startServing(path());
  const { page, faults } = await openPage(port);
  await page.goto('/');
  await page.getByText('There are no recordings yet').waitFor();
  path('bad.asf', 'This is no recording, but a text that is long enough to hold a header.');
  await page.goto('/#recording?path=bad.asf');
  await page
    .getByRole('alert')
    .getByText(/not an ASF/)
    .waitFor();
  await page.goto('/#recording?path=gone.asf');
  await page.getByRole('alert').getByText('There is no such recording.').waitFor();
  await child.stop();
  await page.getByRole('link', { name: 'All recordings' }).click();
  await page.getByRole('alert').getByText('The server does not answer.').waitFor();
  expect(faults).toEqual([]);
});

test('a live session has moving plots, and is stopped and started, behind a token', async () => {
  const [port, token] = [await freePorts(4), 'a token of the test'];
  const sessions = ['desk', 'idle'].map((name, i) => ({ name, source: `rtp://127.0.0.1:${port + 2 * i}` }));
  const daemon = await startDaemon({ token, sessions });
  const { page, faults, shoot } = await openPage(daemon.portOf('http'), {
    httpCredentials: { username: '', password: token },
  });
  await page.goto('/');
  const desk = page.getByRole('region', { name: 'desk' });
  await desk.getByText('no packets yet').waitFor();
  const lossy = audio(400, { ssrc: 2 }).filter((_, i) => i % 10 !== 5);
  const sending = send(inOrder(audio(400), lossy, [named(50, 2, { CNAME: 'x', NAME: MARKUP })]), port);
  await desk
    .getByRole('row', { name: MARKUP })
    .getByText(/^\d+\s\((9|10)\.\d%\)$/)
    .waitFor();
  await desk
    .getByRole('row', { name: 'SSRC 0x00000001' })
    .getByText(/^(6|7)\d(\.\d)?\skbit/)
    .waitFor();
  const picture = () =>
    desk
      .locator('canvas')
      .first()
      .evaluate((canvas) => canvas.toDataURL());
  const before = await picture();
  await expect.poll(picture, SLOW).not.toBe(before);
  expect(await desk.getByRole('button').allTextContents()).toEqual(['Listen', 'Stop']);
  await sending;
  await shoot('live');
  await page.setViewportSize(PHONE.viewport);
  await expect.poll(() => fitsWidth(page)).toBe(true);

  await page.getByRole('button', { name: 'Stop desk' }).press('Enter');
  await desk.getByText('stopped', { exact: true }).waitFor();
  await page.keyboard.press('Enter');
  await page.getByRole('button', { name: 'Stop desk' }).waitFor();
  await daemon.child.says(/"msg":"finalized"/);
  await desk.getByRole('link', { name: 'Recordings' }).click();
  await page.getByRole('link', { name: /^desk\/.*asf$/ }).waitFor();
  expect(await page.getByLabel('Session').inputValue()).toBe('desk');
  expect(faults).toEqual([]);
});

import { describe, expect, test } from 'vitest';
import { until } from '../support/cli.js';
import { range } from '../support/packets.js';
import { AUDIO, quirkyCamera, VIDEO } from './mock.js';
import { receive } from './receive.js';

const isVideoSetUp = ({ method, url }) => method === 'SETUP' && url.includes('video');

/** A camera that answers the SETUP of its video with `state.status`. */
async function refusing(status, options = {}) {
  const state = { status, lines: [...AUDIO, ...VIDEO] };
  const camera = await quirkyCamera({
    servesSeveral: true,
    lines: () => state.lines,
    reply: (request) => isVideoSetUp(request) && { status: state.status },
  });
  return { state, camera, got: await receive(camera.url, { transport: 'tcp', retryMs: 10, ...options }) };
}

describe('a refused track', () => {
  test.each([
    [503, 'tcp'],
    [500, 'udp'],
    [453, 'auto'],
  ])('is trouble after %i over %s, and is retried at no cost to the other', async (status, transport) => {
    const { state, camera, got } = await refusing(status, { transport });
    const described = camera.asked('DESCRIBE').length;
    await until(() => camera.asked('DESCRIBE').length >= described + 3);
    await got.more(3);
    expect(got.feed.trouble).toContain(`SETUP of track 2 (video) was answered with ${status}`);
    expect([camera.plays, got.gaps, got.warnings.length]).toEqual([1, [], 1]);
    expect(got.rtp.map(({ seq }) => seq)).toEqual(range(got.rtp.length));
    state.status = 200;
    await until(() => got.rtp.some(({ session }) => session === 1) && !got.feed.trouble);
    expect([camera.plays, got.gaps.length]).toEqual([2, 1]);
  });

  test.each([404, 461, 501, 551])('is left out after %i', async (status) => {
    const { camera, got } = await refusing(status);
    await got.more(20);
    expect([got.feed.trouble, got.feed.expectsRtp(1), camera.sockets.length]).toEqual([undefined, false, 1]);
    expect(got.warnings).toEqual([expect.stringMatching(/track 2 \(video\).*left out/)]);
  });

  test.each([
    [{ status: 404 }, /left out/],
    [{ lines: AUDIO }, /no longer offers track 2/],
  ])('stops being trouble when the camera changes to %j', async (change, message) => {
    const { state, camera, got } = await refusing(503);
    Object.assign(state, change);
    await until(() => !got.feed.trouble);
    expect([camera.plays, got.warnings.at(-1)]).toEqual([1, expect.stringMatching(message)]);
  });

  test('stays trouble if the camera accepts it only on its own', async () => {
    const isAfterAudio = (camera) => camera.requests.at(-2).method === 'SETUP';
    const camera = await quirkyCamera({
      servesSeveral: true,
      lines: [...AUDIO, ...VIDEO],
      reply: (request) => isVideoSetUp(request) && isAfterAudio(camera) && { status: 453 },
    });
    const got = await receive(camera.url, { transport: 'tcp', retryMs: 10 });
    await until(() => camera.plays >= 3);
    expect([got.feed.trouble, got.warnings.length]).toEqual([expect.stringContaining('453'), 1]);
  });
});

test.each([
  [AUDIO, 'track 2 (video)'],
  [VIDEO, 'track 1 (audio)'],
])('when only %j is still offered, the other track is logged and no longer expected', async (lines, name) => {
  const { state, camera, got } = await refusing(200);
  expect(got.feed.expectsRtp(1)).toBe(true);
  state.lines = lines;
  camera.sockets[0].destroy();
  await until(() => camera.plays === 2 && !got.feed.trouble);
  expect([got.feed.expectsRtp(0), got.feed.expectsRtp(1)]).toEqual([true, false]);
  expect(got.warnings.filter((line) => line.includes('offers'))).toEqual([
    `${camera.url}: it no longer offers ${name}`,
  ]);
});

test('a silent track is named, and a sparse one is not expected', async () => {
  const camera = await quirkyCamera({ lines: [...VIDEO, ...AUDIO, 'a=silenceSupp:on - - - -'] });
  const { feed } = await receive(camera.url);
  expect(feed.whereIs(new Set([0]))).toBe(`on track 1 (video) from ${camera.url}`);
  expect([feed.expectsRtp(0), feed.expectsRtp(1)]).toEqual([true, false]);
});

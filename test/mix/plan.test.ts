import { expect, test } from 'vitest';
import { audio, inOrder } from '../support/packets.js';
import { finalized, inspect, recordPart } from '../support/record.js';
import { sentFrom, VOICES_SDP } from '../support/voices.js';

const voice = (ssrc, session, from, fields = {}) =>
  sentFrom(from, audio(fields.count ?? 25, { ssrc, session, ...fields }));
const g729 = { pt: 18, payload: () => Buffer.alloc(20, 1) };

/** The SSRCs on the left, on the right and in the middle. */
async function planned(voices, choice) {
  const part = recordPart(inOrder(...voices), { sdp: VOICES_SDP });
  const { file, warnings = [] } = await finalized(part, 'playable', undefined, choice);
  const { mix, streams } = await inspect(file);
  const ssrcsOf = (numbers) => numbers.map((number) => streams.find((each) => each.number === number).ssrc);
  return { pans: mix && [mix.left, mix.right, mix.both].map(ssrcsOf), warnings };
}

const call = [voice(1, 0, 1), voice(2, 1, 0)];
const fast = (ssrc, startMs) =>
  voice(ssrc, 0, undefined, { count: 100 }).map((each) => ({ ...each, ms: startMs + each.ms / 100 }));

test.each([
  ['the two directions of a call', call, 'auto', [[1], [2], []]],
  ['a call with none', call, 'none', undefined],
  ['two voices in a session', [voice(1, 0), voice(2, 0)], 'auto', [[1], [2], []]],
  [
    'two voices, of which the second is heard first',
    [voice(1, 0, undefined, { startMs: 5 }), voice(2, 0)],
    'auto',
    [[1], [2], []],
  ],
  [
    'a third voice in G.722',
    [voice(1, 0), voice(2, 0), voice(3, 0, undefined, { pt: 9 })],
    'auto',
    [[], [], [1, 2, 3]],
  ],
  ['three voices in a session', [voice(1, 0), voice(2, 0), voice(3, 0)], 'auto', [[], [], [1, 2, 3]]],
  ['separate m= lines', [voice(1, 0), voice(2, 1)], 'auto', undefined],
  ['separate m= lines with all', [voice(1, 0), voice(2, 1)], 'all', [[1], [2], []]],
  ['a call beside another m= line', [...call, voice(3, 2)], 'auto', [[1], [2], []]],
  ['a call beside another m= line with all', [...call, voice(3, 2)], 'all', [[], [], [1, 2, 3]]],
  ['an overlap of 80 ms', [voice(1, 0), voice(2, 0, undefined, { startMs: 420 })], 'all', undefined],
  ['an overlap of 120 ms', [voice(1, 0), voice(2, 0, undefined, { startMs: 380 })], 'auto', [[1], [2], []]],
  ['two files sent in turn, faster than real time', [fast(1, 0), fast(2, 100)], 'auto', undefined],
  ['a party that takes a new SSRC', [...call, voice(3, 1, 0, { startMs: 500 })], 'auto', [[1], [2, 3], []]],
  ['a party that moves to another port', [...call, voice(3, 2, 0, { startMs: 500 })], 'auto', [[1], [2, 3], []]],
  [
    'calls in turn',
    [...call, voice(3, 2, 3, { startMs: 600 }), voice(4, 3, 2, { startMs: 600 })],
    'auto',
    [[1, 3], [2, 4], []],
  ],
  [
    'a party that changes its port and its codec together',
    [...call, voice(3, 2, 0, { startMs: 500, pt: 9 })],
    'auto',
    [[1], [2, 3], []],
  ],
  [
    'a call that goes on in G.722 between other ports',
    [...call, voice(3, 2, 3, { startMs: 600, pt: 9 }), voice(4, 3, 2, { startMs: 600, pt: 9 })],
    'auto',
    [[1, 3], [2, 4], []],
  ],
  ['a call with G.711 one way only', [voice(1, 0, 1), voice(2, 1, 0, { pt: 9 })], 'auto', [[1], [2], []]],
  ['a G.722 call with all', [voice(1, 0, 1, { pt: 9 }), voice(2, 1, 0, { pt: 9 })], 'all', [[1], [2], []]],
])('the mix of %s', async (_, voices, choice, pans) => {
  expect(await planned(voices, choice)).toEqual({ pans, warnings: [] });
});

test.each([
  [
    'a G.722 call',
    [voice(1, 0, 1, { pt: 9 }), voice(2, 1, 0, { pt: 9 })],
    /^streams 1 \(G722\), 2 \(G722\) are not mixed.*use --mix all/,
  ],
  [
    'a third voice in G.729',
    [voice(1, 0), voice(2, 0), voice(3, 0, undefined, g729)],
    /^stream 3 \(G729\).*even --mix all cannot/,
  ],
  ['a second call at the same time', [...call, voice(3, 2, 3), voice(4, 3, 2)], /^streams 3 .*, 4 .*use --mix all/],
])('%s gets a warning', async (_, voices, warning) => {
  expect((await planned(voices, 'auto')).warnings).toEqual([expect.stringMatching(warning)]);
});

test.each([
  ['auto', 5, [[1], [2], []]],
  ['auto', 6, undefined],
  ['all', 6, [[1], [2], []]],
])('with %s, a call of 50 packets and then %i of G.729', async (choice, count, expected) => {
  const { pans, warnings } = await planned([...call, voice(3, 2, 0, { ...g729, startMs: 500, count })], choice);
  expect(pans).toEqual(expected);
  expect(warnings).toEqual([
    ...(expected ? [] : [expect.stringMatching(/^streams 1 .*, 2 .* would lack much/)]),
    expect.stringMatching(/^stream 3 \(G729\) is not mixed.*export --mix/),
  ]);
});

test.each([
  [50, [[1], [2], []]],
  [51, undefined],
])('a conference of 50 packets, and %i of G.729', async (count, pans) => {
  const voices = [voice(1, 0), voice(2, 0), voice(3, 0, undefined, { ...g729, count })];
  expect((await planned(voices, 'auto')).pans).toEqual(pans);
});

test('a call that no choice can mix still gets a warning', async () => {
  const { pans, warnings } = await planned([voice(1, 0, 1, g729), voice(2, 1, 0)], 'auto');
  expect([pans, warnings]).toEqual([
    undefined,
    [expect.stringMatching(/^stream 1 \(G729\) is not mixed.*export --mix/)],
  ]);
});

import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { workspace } from '../../support/cli.js';
import { inOrder, sdp } from '../../support/packets.js';
import { finalized, recordPart } from '../../support/record.js';
import { sidesOf, tone, tonesAt } from '../../support/voices.js';
import { playInGstreamer, playInVlc } from '../support/players.js';
import { ffmpeg } from '../support/tools.js';

const LANGUAGES = sdp(
  ...['en', 'fr'].flatMap((tag, i) => [
    `m=audio ${5004 + 2 * i} RTP/AVP 97`,
    'a=rtpmap:97 L16/8000/2',
    `a=lang:${tag}`,
  ]),
);

test.each([
  ['the first language', 'none', [[300], [300]]],
  ['the mix', 'all', [[300], [500]]],
])('of two languages, ffmpeg, GStreamer and VLC play %s', async (_, mix, sides) => {
  const part = recordPart(inOrder(tone(300, 2, { pt: 97 }), tone(500, 2, { pt: 97, session: 1 })), { sdp: LANGUAGES });
  const file = workspace()('a.asf', (await finalized(part, 'playable', undefined, mix)).file);
  const [, gstreamer, vlc] = await Promise.all([
    ffmpeg`-i ${file} -f s16le ${`${file}.pcm`}`.output(),
    playInGstreamer(file),
    playInVlc(file),
  ]);
  const heard = [readFileSync(`${file}.pcm`), gstreamer.audio, vlc.audio].map((bytes) =>
    sidesOf(bytes).map((side) => tonesAt(side, 8000, 1)),
  );
  expect(heard).toEqual([sides, sides, sides]);
});

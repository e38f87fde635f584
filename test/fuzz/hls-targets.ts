/** A `.part` file served as HLS, in the shape of `targets.ts`. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { AsfrecError } from '../../src/errors.js';
import { GrowingFile } from '../../src/hls/files/growing-file.js';
import { Presentation } from '../../src/hls/presentation.js';
import { video } from '../support/media.js';
import { audio, inOrder } from '../support/packets.js';
import { recordPart } from '../support/record.js';

export const HLS_TARGETS = {
  hls: {
    seeds: [recordPart(inOrder(audio(20), video(10, { gop: 5 })))],
    async run(bytes) {
      const folder = mkdtempSync(join(tmpdir(), 'asfrec-'));
      let file;
      try {
        writeFileSync(join(folder, 'a'), bytes);
        file = await GrowingFile.open(join(folder, 'a'));
        const { lists } = await Presentation.of([file], {}, { fromMs: -Infinity, toMs: Infinity });
        for (const { rendition, segments } of Object.values(lists)) await rendition.make(segments.at(-1));
      } catch (error) {
        if (!(error instanceof AsfrecError)) throw error;
      } finally {
        await file?.close();
        rmSync(folder, { recursive: true });
      }
    },
  },
};

import type { ExternalDecoder } from '../../src/export/convert/external.js';

/** Most exports start no process, so the code for that is loaded on first use. */
export const ffmpegDecoder: ExternalDecoder = async (request) =>
  (await import('./decoder.js')).decodeWithFfmpeg(request);

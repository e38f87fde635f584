/** Streams of the ASF draft's standard media types, byte by byte from the tables of its section 8. */
import { RecordingMetadata } from '../../src/asf-mapping/metadata.js';
import { plainStream } from '../../src/asf-mapping/streams.js';
import { StandardStreams } from '../../src/inspect/draft/standard-streams.js';
import { hex } from '../support/packets.js';

const id = (last) => `${last}29e2d6 da35 d111 903400a0c90349be`;
const codec = '4d4a5047 0000 1000 800000aa00389b71';
const type = (media, last, specific, format, data = '00', content = []) => ({
  media,
  guid: `d6e229${last}-35da-11d1-9034-00a0c90349be`,
  specific: hex(specific),
  format,
  data: hex(data),
  content,
});

export const STANDARD_TYPES = [
  type(
    'audio',
    'e2',
    `${codec} ${id('eb')} 08000000 401f0000 01000000 01000000 01000000 0000 0200 1000 0100 07000000 01000000 02000000 03000000 aa`,
    {
      sampleRateHz: 8000,
      channels: 2,
      concealment: 'scrambled',
      concealmentData: { chunkDistance: 3 },
      codecData: 'aa',
    },
  ),
  type(
    'video',
    'e3',
    `${codec} ${id('ec')} 0000000000003940 000000000000c03f 000000000000c03f 01000000 02000000 0000 2000 1000 4000 1000 1800 0000`,
    { codec: 'MJPG', framesPerSecond: 25, keyframesPerSecond: 0.125, width: 32, displayWidth: 64 },
  ),
  type('image', 'e4', `${codec} ${id('ec')} 09000000 2000 1000 4000 1000 0000 0800 0000`, {
    maximumImageBytes: 9,
    height: 16,
    colorBits: 8,
  }),
  type('timecode', 'e5', id('ed'), { timecode: 'SMPTE' }, '01020304', ['01020304']),
  type('text', 'e6', id('ef'), { encoding: 'Unicode' }, '6800 6900 0000', ['hi']),
  type('midi', 'e7', '0000 0000', { extendedChannels: false }, '0000 00 903c40 0a00 02 3e40', [
    { bytes: '903c40' },
    { delayMs: 1, cleanPoint: true, bytes: '3e40' },
  ]),
  type('command', 'e8', id('f2'), { commandType: 'FILENAME' }, '6100', ['a']),
  type(
    'hotspot',
    'ff',
    '6400 3200 0200 01 6100 02 e8030000',
    {
      width: 100,
      commands: [
        { link: 'url', target: 'a' },
        { link: 'seekToTime', target: 1000 },
      ],
    },
    '0100 00000000 05000000 20 0100 0200 0300 0400 13 ffff 08',
    [{ shape: 'ellipse', bounds: { bottom: 4 }, cursor: 1, marking: 3, command: { link: 'exit' } }],
  ),
];

/** The report of a stream that has one object. */
export function standardStream({ guid, specific, data }) {
  const streams = new StandardStreams(
    new RecordingMetadata({ streams: [{ ...plainStream(1, guid), typeSpecific: specific }] }),
  );
  streams.add([{ stream: 1, flags: 0, sendTimeMs: 0, bytes: data, dataStart: 0, dataEnd: data.length }]);
  return streams.reports()[0];
}

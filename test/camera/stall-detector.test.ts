import { describe, expect, test } from 'vitest';
import { CAMERA_TIMES } from '../../recorder/camera/times.js';
import { describeCamera } from '../../src/rtsp/camera.js';
import { parseClosedRange } from '../../src/rtsp/range.js';
import { StallDetector } from '../../src/rtsp/stall-detector.js';
import { bye, rtp, sdp, sr } from '../support/packets.js';
import { AUDIO, VIDEO } from './mock.js';

const METADATA = ['m=application 0 RTP/AVP 107', 'a=rtpmap:107 vnd.onvif.metadata/90000'];
const cameraOf = (lines) => describeCamera(Buffer.from(sdp(...lines)), 'rtsp://h/');

/** A camera in simulated time, in steps of a quarter of a second. */
function simulate(lines, isMulticast = false) {
  const { description, range } = cameraOf(lines);
  const detector = new StallDetector(CAMERA_TIMES);
  const sequences = description.sessions.map(() => 0);
  let steps = 0;
  const connect = (answered, wasRangeAccepted = true) => {
    detector.begin(new Map(description.sessions.entries()), isMulticast);
    detector.clip.begin(range, answered, wasRangeAccepted);
  };
  /** Sends on these tracks for so long. Stops at a verdict, and returns it. */
  const run = (seconds, tracks = [], { hasRtcp = true, pt } = {}) => {
    for (let i = 0; i < 4 * seconds; i++, steps++) {
      for (const track of tracks) {
        const [{ payloadType, clockRateHz }] = description.sessions[track].formats;
        const ts = ((steps * clockRateHz) / 4 + 2 ** 32 - 9000) % 2 ** 32;
        detector.receive(track, rtp({ pt: pt ?? payloadType, ssrc: 1, seq: sequences[track]++ & 0xffff, ts }));
      }
      if (hasRtcp) detector.receive(0, sr(1, 1, 0));
      const verdict = detector.advance(250, 20_000);
      if (verdict) return verdict;
    }
  };
  connect();
  return { detector, run, connect };
}

describe('a live stream', () => {
  test.each([[VIDEO], [AUDIO]])('of %j is lost after 15 s of RTCP alone', (lines) => {
    const { run, detector } = simulate(lines);
    expect([run(5, [0]), run(14.5), detector.trouble]).toEqual([undefined, undefined, undefined]);
    expect(run(0.5)).toEqual({ kind: 'lost', reason: 'no RTP came for 15 s, only RTCP' });
  });

  test('that stays silent is retried ever more slowly, and is trouble throughout', () => {
    const { run, connect, detector } = simulate(VIDEO);
    for (const seconds of [15, 30, 60, 120, 240, 240]) {
      expect([run(seconds - 0.25), run(0.25)?.kind]).toEqual([undefined, 'lost']);
      connect();
      expect(detector.trouble).toBe('no RTP is coming');
    }
    run(59, [0]);
    expect([detector.trouble, run(5), run(2, [0]), run(15)?.kind]).toEqual([undefined, undefined, undefined, 'lost']);
  });

  test('that has not been steady for a minute keeps its longer wait', () => {
    const { run, connect } = simulate(VIDEO);
    run(15);
    connect();
    expect([run(59, [0]), run(29), run(1)?.kind]).toEqual([undefined, undefined, 'lost']);
  });

  test('of one picture in 40 s is soon left alone', () => {
    const { run, connect, detector } = simulate(VIDEO);
    let losses = 0;
    for (let i = 0; i < 50; i++) if (run(0.25, [0]) ?? run(40)) connect(void losses++);
    expect([losses, detector.trouble]).toEqual([2, undefined]);
  });

  test('whose audio stops is reconnected once, and is trouble until it is back', () => {
    const { run, connect, detector } = simulate([...VIDEO, ...AUDIO]);
    run(5, [0, 1]);
    expect(run(20, [0]).reason).toBe('no RTP came on track 2 (audio) for 15 s');
    connect();
    expect([run(1000, [0]), detector.trouble]).toEqual([undefined, 'no RTP is coming on track 2 (audio)']);
    expect([run(1, [0, 1]), run(1000, [0]), detector.trouble]).toEqual([undefined, undefined, undefined]);
  });

  test.each([
    ['metadata', METADATA],
    ['audio with CN', ['m=audio 0 RTP/AVP 0 13']],
    ['Opus with DTX', ['m=audio 0 RTP/AVP 96', 'a=rtpmap:96 opus/48000/2', 'a=fmtp:96 usedtx=1']],
    ['audio with a=silenceSupp', [...AUDIO, 'a=silenceSupp:on - - - -']],
  ])('may have %s that is silent, alone or beside video', (_, lines) => {
    for (const [all, rest] of [
      [lines, []],
      [[...lines, ...VIDEO], [1]],
    ]) {
      const { run, detector } = simulate(all);
      expect([run(5, [0, ...rest]), run(1000, rest), detector.trouble]).toEqual([undefined, undefined, undefined]);
    }
  });

  test.each([
    [0.5, 1, 'lost'],
    [0.75, 1, undefined],
    [0.75, 239, undefined],
    [0.75, 241, 'lost'],
  ])('whose audio paused %s s and went on for %s s is, in silence, %s', (pause, sound, kind) => {
    const { run } = simulate(AUDIO);
    expect((run(1, [0]) ?? run(pause) ?? run(sound, [0]) ?? run(1000))?.kind).toBe(kind);
  });

  test('whose audio ends in comfort noise is left alone', () => {
    const { run } = simulate(AUDIO);
    expect(run(1, [0]) ?? run(0.25, [0], { pt: 13 }) ?? run(1000)).toBeUndefined();
  });

  test('may list audio or a second video that never sends, but not its only video', () => {
    const { run, detector } = simulate([...VIDEO, ...VIDEO, ...AUDIO]);
    expect([run(1000, [0]), detector.trouble]).toEqual([undefined, undefined]);
    expect(simulate([...VIDEO, ...AUDIO]).run(16, [1]).reason).toContain('track 1 (video)');
  });

  test('of sparse tracks is lost when its RTCP stops too', () => {
    const { run } = simulate(METADATA);
    const options = { hasRtcp: false };
    expect([run(5), run(54, [], options), run(1, [], options)?.reason]).toEqual([
      undefined,
      undefined,
      'nothing came for 55 s',
    ]);
  });

  test('outlives a suspected loss only if RTP goes on', () => {
    const { run, detector } = simulate(VIDEO);
    detector.suspectLoss('first');
    expect([run(3, [0]), run(5), run(1, [0])]).toEqual([undefined, undefined, undefined]);
    detector.suspectLoss('second');
    expect([run(1.75), run(0.25)?.reason]).toEqual([undefined, 'second']);
  });

  test("in a group is ended by its sender's BYE only", () => {
    const { run, detector } = simulate(VIDEO, true);
    run(1, [0]);
    detector.receive(0, bye(2));
    expect(run(1)).toBeUndefined();
    detector.receive(0, bye(1));
    expect(run(1)).toEqual({ kind: 'lost', reason: 'the server ended the stream' });
  });
});

describe('a clip', () => {
  const CLIP = ['a=range:npt=0-60', ...VIDEO, ...AUDIO];

  test.each([
    ['npt=5-1:00:05.5', 3_600_500],
    ['npt=-7', 7000],
    ['clock=20260101T000000Z-20260101T000100Z', 60_000],
    ['smpte=10:07:00-10:07:33:15', 33_500],
    ['smpte-25=0:00:00-0:00:01:05.00', 1200],
    ...['npt=0-', 'npt=now-', 'npt=0-0', 'clock=-20260101T000000Z', 'smpte=0:00:00-', 'smpte=1-2'].map((text) => [
      text,
    ]),
  ])('of %s lasts %s ms', (text, lengthMs) => {
    const range = parseClosedRange(text);
    expect(range && range.endMs - range.startMs).toBe(lengthMs);
  });

  test('is as long as its longest track, unless one is live', () => {
    expect(cameraOf([...VIDEO, 'a=range:npt=0-3', ...AUDIO, 'a=range:npt=0-4']).range.endMs).toBe(4000);
    expect(cameraOf([...VIDEO, 'a=range:npt=0-3', ...AUDIO, 'a=range:npt=0-']).range).toBeUndefined();
  });

  test('ends 2 s after all of it has come, though a track is shorter', () => {
    const { run } = simulate(CLIP);
    expect([run(10, [0, 1]), run(50, [0]), run(1.5), run(0.25)]).toEqual([
      undefined,
      undefined,
      undefined,
      { kind: 'ended' },
    ]);
  });

  test.each([
    [59, 'lost'],
    [59.25, 'ended'],
    [76, 'ended'],
    [77, 'lost'],
  ])('of 60 s whose connection closes after %s s is %s', (seconds, kind) => {
    const { run, detector } = simulate(CLIP);
    run(seconds, [0]);
    expect(detector.closed('closed').kind).toBe(kind);
  });

  test.each([
    [44, { kind: 'lost', reason: 'no RTP came for 15 s, only RTCP' }],
    [46, { kind: 'ended', warning: 'the clip ended after 46 s of its 60 s' }],
  ])('of 60 s that falls silent after %s s gives %j', (seconds, verdict) => {
    const { run } = simulate(CLIP);
    expect(run(seconds, [0]) ?? run(20)).toEqual(verdict);
  });

  test('is taken up in its own unit', () => {
    const { run, detector } = simulate(['a=range:clock=20260101T000000Z-20260101T000100Z', ...VIDEO]);
    run(10.25, [0]);
    expect(detector.clip.nextRange).toBe('clock=20260101T000010.000Z-');
  });

  test.each([
    [20, 'ended'],
    [30, 'lost'],
    [10, 'lost'],
  ])('that stopped at 20 s, starts again and stops at %s s is %s', (seconds, kind) => {
    const { run, detector, connect } = simulate(CLIP);
    run(20, [0]);
    connect('npt=0-60');
    run(seconds, [0]);
    expect(detector.closed('closed').kind).toBe(kind);
  });
});

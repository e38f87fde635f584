import { describe, expect, test } from 'vitest';
import { Watchdog } from '../../recorder/input/watchdog.js';
import { audio, concat, report, sdp, sr } from '../support/packets.js';
import { AV_SDP, startRecorder } from '../support/record.js';

function watch(text = AV_SDP, expectsRtp = undefined) {
  const { recorder } = startRecorder({ sdp: text });
  const said = [];
  const log = { info: (line) => said.push(line), warn: (line) => said.push(line) };
  const watchdog = new Watchdog(recorder, { whereIs: (sessions) => `on ${[...sessions]}`, expectsRtp }, log, 0);
  const send = (...packets) => {
    for (const { ms, session = 0, channel = 'rtp', bytes } of packets.flat())
      recorder.receive(bytes, ms * 1000, { address: '127.0.0.1', port: 9, session, channel });
  };
  const at = (ms, maxSilenceMs = 10_000) => {
    watchdog.check(ms * 1000, maxSilenceMs);
    return watchdog;
  };
  return { recorder, send, at, said };
}

describe('silence', () => {
  test('is reported from the limit on, once, though RTCP goes on, and so is its end', () => {
    const { send, at, said } = watch(sdp('m=audio 5004 RTP/AVP 0'));
    send(audio(1, { startMs: 1000 }), report(9000, [sr(1, 0, 0)]));
    expect(at(10_999).silence).toBeUndefined();
    expect(at(11_000).silence).toEqual({ hasSent: true, message: expect.stringMatching(/^no RTP for 10.* on 0$/) });
    at(12_000);
    send(audio(1, { startMs: 12_500, seq: 1 }));
    expect([at(13_000).silence, said]).toEqual([undefined, [expect.stringMatching(/no RTP for/), 'RTP is arriving']]);
  });

  test('of a source that never sent names what came instead', () => {
    const { send, at, said } = watch(sdp('m=audio 5004 RTP/AVP 0'));
    send({ ms: 10, bytes: concat(0x47, Buffer.alloc(187)) });
    expect([at(4999).silence, said]).toEqual([undefined, []]);
    expect([at(5000).silence, said]).toEqual([
      undefined,
      ['no RTP yet on 0; 1 datagram: MPEG-TS over bare UDP, with no RTP header'],
    ]);
    expect([at(10_000).silence, said]).toEqual([{ hasSent: false, message: said[0] }, [said[0]]]);
  });

  test('is no fault in a session that the feed does not expect, even if no other sends', () => {
    const expected = new Set([0, 1]);
    const text = sdp('m=audio 5004 RTP/AVP 0', 'm=audio 5006 RTP/AVP 0');
    const { send, at } = watch(text, (session) => expected.has(session));
    send(audio(1, { session: 1, ssrc: 2 }), audio(1, { startMs: 19_000 }));
    expect(at(20_000).silence?.message).toMatch(/on 1$/);
    expected.delete(1);
    expect(at(21_000).silence).toBeUndefined();
    expect(at(40_000).silence?.message).toMatch(/on 0$/);
    expected.delete(0);
    expect(at(41_000).silence).toBeUndefined();
  });

  test('is no fault where it is expected', () => {
    const { send, at, said } = watch();
    at(60_000, Infinity);
    send(audio(1, { startMs: 60_000 }));
    expect([at(1e9, Infinity).silence, said]).toEqual([undefined, []]);
  });

  test.each([
    ['video that stops', ['m=video 5006 RTP/AVP 96', 'a=rtpmap:96 H264/90000'], 1, true],
    ['video that never began', ['m=video 5006 RTP/AVP 96', 'a=rtpmap:96 H264/90000'], 0, false],
    ['metadata that pauses', ['m=application 5006 RTP/AVP 96', 'a=rtpmap:96 vnd.onvif.metadata/90000'], 1, false],
    ['sound with comfort noise that pauses', ['m=audio 5006 RTP/AVP 96 13', 'a=rtpmap:96 PCMA/8000'], 1, false],
    ['retransmissions that pause', ['m=audio 5006 RTP/AVP 96', 'a=rtpmap:96 rtx/8000', 'a=fmtp:96 apt=0'], 1, false],
  ])('beside sound that goes on: %s', (_, lines, packets, isFault) => {
    const { send, at } = watch(sdp('m=audio 5004 RTP/AVP 0', ...lines));
    send(audio(packets, { session: 1, pt: 96, ssrc: 2 }), audio(1, { startMs: 19_000 }));
    expect(at(20_000).silence?.message.endsWith('on 1') ?? false).toBe(isFault);
  });
});

describe('loss', () => {
  test.each([
    ['droppedByKernel', 1, true],
    ['overLimit', 1, true],
    ['unauthentic', 9, false],
    ['unauthentic', 10, true],
    ['malformed', 9, false],
    ['malformed', 10, true],
    ['stun', 1000, false],
  ])('%s, %i times', (counter, packets, isLoss) => {
    const { recorder, at } = watch();
    recorder.count(counter, packets);
    expect([at(1000), at(10_999)].map(({ loss }) => loss !== undefined)).toEqual([isLoss, isLoss]);
    expect(at(11_000).loss).toBeUndefined();
  });

  test.each([
    [9000, true],
    [10_000, false],
  ])('bad datagrams %i ms apart', (stepMs, addsUp) => {
    const { recorder, at } = watch();
    for (let i = 1; i <= 10; i++) {
      recorder.count('malformed');
      at(i * stepMs);
    }
    expect(at(10 * stepMs).loss !== undefined).toBe(addsUp);
  });
});

describe('a flow of rejected datagrams, where silence is expected', () => {
  function flow(counter, seconds, perSecond, hasRtp = false) {
    const watched = watch();
    for (let second = 1; second <= seconds; second++) {
      watched.recorder.count(counter, perSecond);
      if (hasRtp) watched.send(audio(1, { startMs: second * 1000 - 500, seq: second }));
      watched.at(second * 1000, Infinity);
    }
    return { ...watched, loss: watched.at(seconds * 1000, Infinity).loss };
  }

  test.each([
    ['other', 4, 50, false, 'packets are being lost: all that arrives is not RTP'],
    ['filtered', 10, 1, false, expect.stringContaining('source-filter')],
    ['filtered', 9, 1, false, undefined],
    ['other', 1, 1000, false, undefined],
    ['other', 30, 50, true, undefined],
    ['stun', 30, 50, false, undefined],
    ['dtls', 30, 50, false, undefined],
    ['keepAlive', 30, 50, false, undefined],
  ])('%s for %i s, %i a second, with RTP: %s', (counter, seconds, perSecond, hasRtp, loss) => {
    expect(flow(counter, seconds, perSecond, hasRtp).loss).toEqual(loss);
  });

  test('is over when it pauses, or when RTP comes', () => {
    expect(flow('other', 5, 50).at(15_000, Infinity).loss).toBeUndefined();
    const { send, at } = flow('other', 5, 50);
    send(audio(1, { startMs: 5500 }));
    expect(at(6000, Infinity).loss).toBeUndefined();
  });
});

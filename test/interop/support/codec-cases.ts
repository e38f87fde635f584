const video = (name, encode, more) => ({ name, kind: 'video', encode: `-g 10 -c:v ${encode}`.split(' '), ...more });
const audio = (name, rate, channels, encode, more) => ({
  name,
  kind: 'audio',
  encode: `-ar ${rate} -ac ${channels} -c:a ${encode}`.split(' '),
  ...more,
});

/**
 * `ffmpeg` has the flags with which it sends the format, and `gstreamer` its payloader; either is absent if it
 * cannot. `decoder` must be named to ffmpeg, and the players in `fails` do not play the format in ASF. docs/codecs.md
 * has the same table.
 */
export const CODEC_CASES = [
  video('H.264', 'libx264 -bf 2', {
    ffmpeg: '',
    gstreamer: 'rtph264pay aggregate-mode=zero-latency config-interval=-1',
  }),
  video('H.265', 'libx265 -x265-params log-level=none', { ffmpeg: '', gstreamer: 'rtph265pay', decoder: 'hevc' }),
  video('VP8', 'libvpx', { ffmpeg: '', gstreamer: 'rtpvp8pay picture-id-mode=15-bit' }),
  video('VP9', 'libvpx-vp9 -speed 8', { ffmpeg: '-strict experimental', gstreamer: 'rtpvp9pay', fails: ['gstreamer'] }),
  video('AV1', 'libaom-av1 -cpu-used 8', { container: 'ivf', fails: ['gstreamer'] }),
  video('JPEG', 'mjpeg -huffman default -pix_fmt yuvj420p', { ffmpeg: '', gstreamer: 'rtpjpegpay', container: 'avi' }),
  video('H.263 (RFC 2190)', 'h263 -ps 500', {
    ffmpeg: '-rtpflags rfc2190',
    gstreamer: 'capssetter caps=video/x-h263,h263version=h263 ! rtph263pay',
    container: 'avi',
  }),
  video('H.263 (RFC 4629)', 'h263p', { ffmpeg: '', gstreamer: 'rtph263ppay', container: 'avi' }),
  video('H.261', 'h261', { ffmpeg: '-strict experimental', container: 'avi', fails: ['gstreamer'] }),
  video('MPEG-4', 'mpeg4 -bf 2', { ffmpeg: '', gstreamer: 'rtpmp4vpay' }),
  video('MPEG-1', 'mpeg1video', { ffmpeg: '' }),
  video('MPEG-2', 'mpeg2video -bf 2', { ffmpeg: '', gstreamer: 'rtpmpvpay' }),
  audio('PCMU', 8000, 1, 'pcm_mulaw', { ffmpeg: '', gstreamer: 'rtppcmupay', container: 'wav' }),
  audio('PCMA', 8000, 1, 'pcm_alaw', { ffmpeg: '', gstreamer: 'rtppcmapay', container: 'wav' }),
  audio('G.722', 16_000, 1, 'g722', {
    ffmpeg: '',
    gstreamer: 'rtpg722pay',
    container: 'g722',
    parse: 'blocksize=160 ! audio/G722,rate=16000,channels=1 ! identity datarate=8000',
    fails: ['vlc'],
  }),
  audio('GSM', 8000, 1, 'libgsm', {
    gstreamer: 'rtpgsmpay',
    container: 'gsm',
    parse: 'blocksize=33 ! audio/x-gsm,rate=8000,channels=1 ! identity datarate=1650',
  }),
  audio('L8', 8000, 1, 'pcm_u8', { gstreamer: 'rtpL8pay', container: 'wav' }),
  audio('L16', 44_100, 2, 'pcm_s16be', { ffmpeg: '', gstreamer: 'rtpL16pay', container: 'aiff' }),
  audio('L24', 48_000, 2, 'pcm_s24be', { ffmpeg: '', gstreamer: 'rtpL24pay max-ptime=1000000', container: 'aiff' }),
  audio('MP2', 48_000, 2, 'mp2 -b:a 384k', { ffmpeg: '-pkt_size 700', gstreamer: 'rtpmpapay mtu=700' }),
  audio('MP3', 44_100, 2, 'libmp3lame', { ffmpeg: '', gstreamer: 'rtpmpapay' }),
  audio('AAC (RFC 3640)', 48_000, 2, 'aac', { ffmpeg: '', gstreamer: 'rtpmp4gpay mtu=200' }),
  audio('AAC (LATM)', 44_100, 1, 'aac', { ffmpeg: '-rtpflags latm', gstreamer: 'rtpmp4apay mtu=150' }),
  audio('Opus', 48_000, 2, 'libopus', { ffmpeg: '', gstreamer: 'rtpopuspay', decoder: 'opus', fails: ['gstreamer'] }),
  audio('Opus (5.1)', 48_000, 6, 'libopus -mapping_family 1', {
    gstreamer: 'rtpopuspay',
    container: 'ogg',
    decoder: 'opus',
    fails: ['gstreamer'],
  }),
  audio('G.726', 8000, 1, 'g726 -b:a 32k', { ffmpeg: '', container: 'wav' }),
  audio('Speex', 16_000, 1, 'libspeex', { ffmpeg: '', container: 'ogg', fails: ['gstreamer'] }),
];

/** The containers that `export` puts each in, by the first word of its name. */
export const EXPORTS = {
  'H.264': ['mp4', 'mkv'],
  'H.265': ['mp4', 'mkv'],
  VP8: ['webm', 'mkv'],
  VP9: ['mp4', 'webm', 'mkv'],
  AV1: ['mp4', 'webm', 'mkv'],
  PCMU: ['wav', 'mkv', 'mp4'],
  'G.722': ['wav'],
  'G.726': ['wav'],
  GSM: ['mkv'],
  PCMA: ['wav', 'mkv'],
  L8: ['wav', 'mkv'],
  L16: ['wav', 'mkv'],
  L24: ['wav', 'mkv'],
  MP3: ['mp4', 'mkv'],
  // In MP4, ffmpeg takes MP2 for MP3, whose decoder rounds differently.
  MP2: ['mkv'],
  'MPEG-1': ['mkv'],
  'MPEG-2': ['mkv'],
  AAC: ['mp4', 'mkv'],
  Opus: ['mp4', 'webm', 'mkv'],
};

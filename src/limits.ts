const MIB = 1024 * 1024;

/** Everything that a peer or a file can make grow. docs/limits.md says what happens at each. */
export const LIMITS = {
  sdpBytes: 65_535,
  /** RTP sessions in one recording. */
  sessions: 2048,
  /** Addresses or ports of one `m=` line. */
  layers: 64,
  /** Host names in the source filters of one SDP. */
  sourceFilterNames: 16,
  /** Combinations of RTP session, SSRC and payload type in one recording. */
  streams: 2048,
  /** Streams that only repeat or annotate others: mixers' contributors and SDES changes. */
  derivedStreams: 1024,
  /** Sources known from RTCP alone. */
  silentSources: 2048,
  /** Senders that use one SSRC in one session at once. */
  sendersOfSsrc: 16,
  /** Changes of a stream's rotation that the header notes. */
  rotations: 256,
  /** Distinct sender addresses in one recording. */
  origins: 4096,
  /** Characters of RTCP APP packets in the Script Command Object. */
  appCharacters: MIB,
  /** Send Time has 32 bits of milliseconds, a little over this. */
  recordingMs: 49 * 24 * 3600 * 1000,
  bufferMs: 60_000,
  bufferBytes: 256 * MIB,
  /** Bytes that may wait for the disk, per file. */
  diskQueueBytes: 64 * MIB,
  headerBytes: 64 * MIB,
  /** One Data Unit, or one media object put together from fragments. */
  objectBytes: 32 * MIB,
  /** Entries times streams in an index. A longer recording gets a wider interval. */
  indexCells: 500_000,
  indexedStreams: 128,
  /** One record of a capture. */
  captureRecordBytes: 16 * MIB,
  /** Destinations of RTP in a capture, and media sections of the SDP in it. */
  captureFlows: 50_000,
  captureAnnouncements: 50_000,
  /** Files that one import makes. */
  importFiles: 200,
  /** Tracks of an MP4 or Matroska export, and channels of a WAV. */
  exportedTracks: 126,
  /** How much of a recording one HTTP request may export, and how much of earlier exports is kept. */
  httpExportBytes: 2048 * MIB,
  /** Reports and exports that are being made, or wait for their turn. */
  httpJobs: 16,
  configBytes: 16 * MIB,
  configValues: 1_000_000,
  /** One string in a config. Linux passes no longer argument to a command. */
  configCharacters: 131_072,
  daemonSessions: 20_000,
  httpConnections: 512,
  /** Changes of a video stream's parameter sets that the header notes. */
  parameterChanges: 64,
  /** Connections to the RTSP server, and its sessions. */
  rtspClients: 512,
  rtspHeadBytes: 16 * 1024,
  rtspBodyBytes: 128 * 1024,
  /** DTMF digits that become markers. */
  digits: 10_000,
  /** How many frames have their times decided together: per source, in total, and the minimum that each source gets. */
  hindsightFrames: { perSource: 2 ** 18, inAll: 2 ** 21, minPerSource: 2 ** 14 },
  /** Steps and pauses that `inspect` lists for one source. */
  corrections: 1000,
  /** Packets that came too late to be waited for, and are carried from the first pass to their place in the second. */
  latePacketBytes: 32 * MIB,
  /** SDES changes that `inspect` lists for one source. */
  reportedSdesChanges: 100,
} as const;

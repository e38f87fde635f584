export const REASONS = {
  200: 'OK',
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  404: 'Not Found',
  413: 'Request Entity Too Large',
  415: 'Unsupported Media Type',
  451: 'Parameter Not Understood',
  453: 'Not Enough Bandwidth',
  454: 'Session Not Found',
  455: 'Method Not Valid in This State',
  457: 'Invalid Range',
  459: 'Aggregate Operation Not Allowed',
  461: 'Unsupported Transport',
  500: 'Internal Server Error',
  501: 'Not Implemented',
  503: 'Service Unavailable',
  505: 'RTSP Version Not Supported',
  551: 'Option Not Supported',
} as const;

export type Status = keyof typeof REASONS;

export interface Reply {
  status?: Status;
  headers?: Record<string, string | undefined>;
  body?: string;
  /** Runs once the reply is on its way. */
  after?(): void;
}

/** Thrown to answer a request with an error. */
export class Refusal extends Error {
  readonly reply: Reply;

  constructor(status: Status, why = '', headers: Reply['headers'] = {}) {
    super(why);
    this.reply = {
      status,
      headers: { ...headers, 'Content-Type': why ? 'text/plain' : undefined },
      body: why && `${why}\r\n`,
    };
  }
}

import { statusOf } from './client.js';
import type { Response } from './connection.js';

/** Why a track was not set up. */
export interface Refusal {
  /** What SETUP was answered with. */
  answer: string;
  /** The server is busy or at fault, and may accept the same request later. */
  mayPass: boolean;
}

/** Request Timeout, Too Many Requests, Not Enough Bandwidth, Session Not Found, and Method Not Valid in This State. */
const PASSING_CLIENT_ERRORS = [408, 429, 453, 454, 455];
/** Not Implemented, RTSP Version Not Supported, and Option Not Supported. */
const LASTING_SERVER_ERRORS = [501, 505, 551];

export function refusalIn(response: Response): Refusal {
  const { status } = response;
  const mayPass = status >= 500 ? !LASTING_SERVER_ERRORS.includes(status) : PASSING_CLIENT_ERRORS.includes(status);
  return { answer: statusOf(response), mayPass };
}

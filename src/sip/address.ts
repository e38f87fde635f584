/** The addresses in From, To and their like (RFC 3261, 20.10), and the parameters of any header. */
import type { Party } from '../call.js';

/** A parameter of a header's first value, by its lower-case name. Empty if it has no value. */
export function headerParameter(header: string | undefined, name: string): string | undefined {
  const first = (header ?? '').split('\n')[0] as string;
  for (const [token] of first.matchAll(
    /"(?:\\.|[^"\\])*"?|<[^>]*>?|,|;\s*[^\s=;,]*\s*(?:=\s*(?:"[^"]*"?|[^;,\s]*))?/g,
  )) {
    if (token === ',') break;
    const [key = '', ...value] = token.slice(1).split('=');
    if (token.startsWith(';') && key.trim().toLowerCase() === name) return value.join('=').trim().replace(/^"|"$/g, '');
  }
  return undefined;
}

/** Takes `"Name" <sip:user@host;x>;tag=1` or a bare URI. A password in the URI is left out. */
export function partyOf(header: string | undefined): Party {
  const text = (header ?? '').split('\n')[0]?.trim() ?? '';
  const quoted = /^"((?:\\.|[^"\\])*)"/.exec(text);
  const rest = text.slice(quoted?.[0].length ?? 0);
  const open = rest.indexOf('<');
  const name = quoted?.[1]?.replace(/\\(.)/g, '$1') ?? rest.slice(0, Math.max(0, open));
  const written = (open < 0 ? rest.split(',')[0] : rest.slice(open + 1).split('>')[0])?.trim() ?? '';
  // A URI's own headers, such as Replaces in Refer-To, may hold an @ too.
  const [, scheme, place = ''] = /^(sips?|tel):(.*)$/is.exec(written.replace(/\?[\w-]+=.*/s, '')) ?? [];
  const at = scheme?.toLowerCase() === 'tel' ? place.length : place.lastIndexOf('@');
  const user = place.slice(0, Math.max(0, at)).split(/[:;]/)[0] as string;
  const host = place.slice(at + 1).split(/[;?]/)[0] as string;
  return {
    number: unescaped(user) || null,
    name: name.trim() || null,
    uri: scheme ? `${scheme.toLowerCase()}:${[user, host].filter(Boolean).join('@')}` : null,
  };
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** The URLs that control a presentation and its tracks (RFC 2326, C.1.1). */

const isAbsolute = (reference: string): boolean => /^rtsp[su]?:\/\//i.test(reference);

/** As RFC 3986 says, except that an absolute URL keeps its spelling, since servers compare URLs as text. */
export function resolveUrl(base: string, reference: string): string {
  return isAbsolute(reference) || !URL.canParse(reference, base) ? reference : new URL(reference, base).href;
}

/** Most servers expect a relative control to be appended, even after a query, and not resolved as RFC 3986 would. */
export function controlUrl(base: string, control: string | undefined): string {
  if (control === undefined || control === '*' || control === '') return base;
  if (isAbsolute(control)) return control;
  if (control.startsWith('/')) return (/^[^/]*\/\/[^/?]*/.exec(base)?.[0] ?? '') + control;
  return `${base}${base.endsWith('/') || control.startsWith('?') ? '' : '/'}${control}`;
}

/** Every reading of a control under one base, the most common first. */
function readingsOf(base: string, control: string | undefined): string[] {
  const usual = controlUrl(base, control);
  if (!control || control === '*' || isAbsolute(control)) return [usual];
  const [, path = '', query = ''] = /^([^?]*)(.*?)\/?$/s.exec(base) ?? [];
  return [
    usual,
    controlUrl(path, control) + (control.includes('?') ? '' : query),
    controlUrl(base, control.replace(/^\//, '')),
    resolveUrl(base, control),
  ];
}

/** Each list has the most likely URL first. The others are for a server that does not know that one. */
export interface ControlUrls {
  aggregate: string[];
  tracks: string[][];
}

/** `contentBase` is the Content-Base or Content-Location header. It may be relative to the request's URL. */
export function controlUrls(
  requestUrl: string,
  contentBase: string | undefined,
  sessionControl: string | undefined,
  trackControls: readonly (string | undefined)[],
): ControlUrls {
  const base = contentBase ? resolveUrl(requestUrl, contentBase) : requestUrl;
  const aggregate = controlUrl(base, sessionControl);
  const isControlTheBase = !contentBase && isAbsolute(sessionControl ?? '');
  const bases = isControlTheBase ? [aggregate, base] : [base, aggregate, requestUrl];
  const distinct = (urls: string[]): string[] => [...new Set(urls)];
  return {
    aggregate: distinct([aggregate, base, requestUrl]),
    tracks: trackControls.map((control) => {
      const readings = bases.map((each) => readingsOf(each, control));
      return distinct([...readings.map(([usual]) => usual as string), ...readings.flat()]);
    }),
  };
}

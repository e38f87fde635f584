/** Recordings and searches are reduced to the same plain text, so that any database can match them as substrings. */
import type { Row } from './store.js';

const MAX_TEXT_CHARACTERS = 4096;
export const MAX_SEARCH = { characters: 600, terms: 16 } as const;

/** Letters that Unicode does not take apart, as people type them without their own keyboard. */
const PLAIN_LETTERS: Record<string, string> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ħ: 'h',
  ı: 'i',
  ł: 'l',
  ŧ: 't',
  ς: 'σ',
};

/** Without case, accents, spaces or punctuation, so that `+1 (555) 010-0100` holds `5550100`. */
function fold(text: string): string {
  return text
    .normalize('NFKD')
    .toLowerCase()
    .replace(/[^ -~]/g, (letter) => PLAIN_LETTERS[letter] ?? letter)
    .replace(/[\p{M}\p{P}\p{Z}\p{C}+]/gu, '');
}

/** A space parts the fields, and no term holds one, so no match runs from one field into the next. */
export function searchTextOf({ title, call }: Pick<Row, 'title' | 'call'>): string {
  const parties = call?.parties.flatMap(({ number, name, uri }) => [number ?? uri, name]) ?? [];
  const fields = new Set([call?.id, call?.sessionId, title, ...parties].map((field) => fold(field ?? '')));
  return [...fields].filter(Boolean).join(' ').slice(0, MAX_TEXT_CHARACTERS);
}

/** What a recording's text must hold, the longest first since it rules out most. A phone number is one term. */
export function termsOf(text: string): string[] {
  const words = /^[\d\s+()./\p{Pd}]+$/u.test(text) ? [text] : text.split(/\s+/);
  return [...new Set(words.map(fold))].filter(Boolean).sort((a, b) => b.length - a.length);
}

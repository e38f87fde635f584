/** XML as a small tree. Namespaces are dropped, since vendors and the drafts of RFC 7865 each have their own. */
import { SaxesParser } from 'saxes';
import { AsfrecError } from '../../errors.js';
import { decodeText, shortened } from '../../text.js';

export const MAX_XML = { depth: 32, elements: 10_000 } as const;

/** Names are in lower case, with no prefix. */
export interface XmlElement {
  name: string;
  attributes: Map<string, string>;
  children: XmlElement[];
  text: string;
}

/** An ampersand that begins none of XML's own references. It stays text, so no entity is ever looked up. */
const OTHER_AMPERSAND = /<!\[CDATA\[[\s\S]*?(?:\]\]>|$)|&(?!(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[\da-fA-F]{1,6});)/g;

function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1).toLowerCase();
}

/** Returns the root. Throws `DAMAGED` or `LIMIT`. */
export function parseXml(bytes: Uint8Array): XmlElement {
  const document: XmlElement = { name: '', attributes: new Map(), children: [], text: '' };
  const open = [document];
  let elements = 0;
  const addText = (text: string): void => {
    (open.at(-1) as XmlElement).text += text;
  };
  const parser = new SaxesParser();
  parser.on('error', ({ message }) => {
    throw new AsfrecError('DAMAGED', `it is not well-formed XML: ${shortened(message)}`);
  });
  parser.on('opentag', ({ name, attributes }) => {
    if (open.length > MAX_XML.depth || ++elements > MAX_XML.elements)
      throw new AsfrecError(
        'LIMIT',
        `it has over ${MAX_XML.elements} elements, or is nested over ${MAX_XML.depth} deep`,
      );
    const named = Object.entries(attributes).map(([key, value]) => [localName(key), `${value}`.trim()] as const);
    const element = { name: localName(name), attributes: new Map(named), children: [], text: '' };
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => void open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  const text = decodeText(bytes).replaceAll('\0', '').trim();
  parser.write(text.replace(OTHER_AMPERSAND, (found) => (found === '&' ? '&amp;' : found))).close();
  return document.children[0] as XmlElement;
}

export function childrenOf(parent: XmlElement | undefined, name: string): XmlElement[] {
  return parent?.children.filter((child) => child.name === name) ?? [];
}

/** The text of the first child with this name. Undefined if there is none, or it is empty. */
export function textOf(parent: XmlElement | undefined, name: string): string | undefined {
  return childrenOf(parent, name)[0]?.text.trim() || undefined;
}

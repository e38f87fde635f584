/** S3's answers, which are small XML documents with no attributes that matter. */
import { SaxesParser } from 'saxes';

export interface XmlElement {
  name: string;
  text: string;
  children: XmlElement[];
}

/** The root element, or undefined if this is not XML. */
export function parseXml(bytes: Buffer): XmlElement | undefined {
  const top: XmlElement = { name: '', text: '', children: [] };
  const open = [top];
  const parser = new SaxesParser();
  const addText = (text: string): void => {
    (open.at(-1) as XmlElement).text += text;
  };
  parser.on('opentag', ({ name }) => {
    const element = { name, text: '', children: [] };
    open.at(-1)?.children.push(element);
    open.push(element);
  });
  parser.on('closetag', () => void open.pop());
  parser.on('text', addText);
  parser.on('cdata', addText);
  try {
    // A store sends spaces while it works, to keep the connection open.
    parser.write(bytes.toString('utf8').trim()).close();
  } catch {
    return undefined;
  }
  return top.children[0];
}

export const childrenOf = (parent: XmlElement, name: string): XmlElement[] =>
  parent.children.filter((child) => child.name === name);

/** Empty if there is no such child. */
export const textOf = (parent: XmlElement | undefined, name: string): string =>
  parent?.children.find((child) => child.name === name)?.text ?? '';

export const escapeXml = (text: string): string => text.replace(/[<>&]/g, (each) => `&#${each.charCodeAt(0)};`);

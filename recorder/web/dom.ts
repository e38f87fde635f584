/** Building the page. Strings only ever become text nodes, so nothing from the network is taken for markup. */

type Child = Node | string | false | null | undefined;

const present = (children: Child[]): (Node | string)[] => children.filter((child) => child) as (Node | string)[];

export function el<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  properties: Partial<Omit<HTMLElementTagNameMap[K], 'innerHTML' | 'outerHTML'>> = {},
  ...children: Child[]
): HTMLElementTagNameMap[K] {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...present(children));
  return element;
}

export function svg(tag: string, attributes: Record<string, string | number>, ...children: Child[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  element.append(...present(children));
  return element;
}

/** Isolates untrusted text, so that right-to-left characters in it cannot reorder the text around it. */
export const quoted = (text: string): HTMLElement => el('bdi', {}, text);

export const box = (className: string, ...children: Child[]): HTMLElement => el('div', { className }, ...children);
export const muted = (...children: Child[]): HTMLElement => el('p', { className: 'muted' }, ...children);
export const errorLine = (text = ''): HTMLElement => el('p', { className: 'error', role: 'alert' }, text);
export const field = (name: string, control: HTMLElement): HTMLElement => el('label', {}, name, control);

export function card(heading: string, ...children: Child[]): HTMLElement {
  return el('section', { ariaLabel: heading }, el('h2', {}, heading), ...children);
}

/** The frame can be scrolled by keyboard. `fill` replaces the rows and leaves the focus where it is. */
export function table(name: string, headings: string[]): { element: HTMLElement; fill(rows: Child[][]): HTMLElement } {
  const body = el('tbody');
  const head = el('thead', {}, el('tr', {}, ...headings.map((text) => el('th', { scope: 'col' }, text))));
  const element = el(
    'div',
    { className: 'scroll', tabIndex: 0, role: 'group', ariaLabel: name },
    el('table', {}, head, body),
  );
  return {
    element,
    fill(rows) {
      body.replaceChildren(...rows.map((cells) => el('tr', {}, ...cells.map((cell) => el('td', {}, cell)))));
      return element;
    },
  };
}

/** The buttons use `aria-disabled`, because `disabled` would drop the keyboard focus on the last page. */
export function pager(
  size: number,
  go: (offset: number) => void,
): { element: HTMLElement; show(offset: number, total: number): void } {
  let at = 0;
  const [back, on] = (['Previous', 'Next'] as const).map((name) => {
    const onclick = (): void => {
      if (button.ariaDisabled !== 'true') go(Math.max(0, at + (name === 'Next' ? size : -size)));
    };
    const button = el('button', { onclick }, name);
    return button;
  }) as [HTMLButtonElement, HTMLButtonElement];
  const count = el('span', { className: 'muted' });
  const element = box('row level push', count, back, on);
  element.style.display = 'none';
  return {
    element,
    show(offset, total) {
      at = offset;
      element.style.display = total > size || offset > 0 ? '' : 'none';
      const [first, last, all] = [offset + 1, offset + size, total].map((n) => Math.min(n, total).toLocaleString('en'));
      count.textContent = `${first}–${last} of ${all}`;
      back.ariaDisabled = `${offset === 0}`;
      on.ariaDisabled = `${offset + size >= total}`;
    },
  };
}

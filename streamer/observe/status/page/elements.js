// Everything on the page is built with these. Strings become text nodes, so a name can never become markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const show = (id, ...children) => document.getElementById(id).replaceChildren(...children);

export const whole = (number) => Math.round(number).toLocaleString("en");

export function brief(number, digits = 3) {
  const size = Math.abs(number);
  const notation = size >= 1e15 || (size > 0 && size < 1e-3) ? "scientific" : "compact";
  return number.toLocaleString("en", { notation, maximumSignificantDigits: digits });
}

export const through = (points) => `M${points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L")}`;

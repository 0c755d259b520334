export function table(headings, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  return [headings, headings.map((_, column) => (column ? '--:' : '---')), ...rows].map(line).join('\n');
}

export const whole = (value) => Math.round(value).toLocaleString('en-US');

export const atLeast = (name, value, goal) => [name, value.toFixed(2), `≥ ${goal}`, value >= goal ? 'yes' : '**no**'];
export const atMost = (name, value, goal) => [name, value.toFixed(1), `≤ ${goal}`, value <= goal ? 'yes' : '**no**'];
export const aside = (name, value) => [name, value.toFixed(2), '', ''];
export const targets = (rows) => table(['Target', 'Measured', 'Goal', 'Met'], rows);

/** Bars of `{ name, share, isOurs }`, where a share of 1 is the control. */
export function chart(bars) {
  const [left, step, top] = [290, 26, 50];
  const scale = 430 / Math.max(...bars.map(({ share }) => share));
  const height = top + bars.length * step + 14;
  const rows = bars.map(({ name, share, isOurs }, index) => {
    const [y, width] = [top + index * step, Math.round(share * scale)];
    return (
      `<text x="${left - 10}" y="${y + 14}" text-anchor="end">${name}</text>` +
      `<rect x="${left}" y="${y}" width="${width}" height="18" rx="2" fill="${isOurs ? '#2457c5' : '#9ba3af'}"/>` +
      `<text x="${left + width + 6}" y="${y + 14}">${share.toFixed(2)}</text>`
    );
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 ${height}" font-family="sans-serif" font-size="13">`,
    `<rect width="780" height="${height}" fill="#fff"/>`,
    `<text x="16" y="28" font-size="15" font-weight="bold">Requests per second, as a share of a route that checks nothing</text>`,
    ...rows,
    '</svg>\n',
  ].join('\n');
}

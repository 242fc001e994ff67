// Draws the speed table as an SVG: a panel for each path, time against live allocations, both logarithmic.
const width = 230;
const x = (live) => 50 + ((Math.log10(live) - 3) / 3) * (width - 70);
const y = (ns) => 190 - ((Math.log10(ns) - 1.5) / 2.7) * 150;
const label = (left, top, text, more = '') => `<text x="${left}" y="${top}" ${more}>${text}</text>`;

function line(points, key, colour) {
  const known = points
    .filter((point) => point[key])
    .map((point) => [x(point.live).toFixed(1), y(point[key]).toFixed(1)]);
  const dots = known.map(([left, top]) => `<circle cx="${left}" cy="${top}" r="3" fill="${colour}"/>`);
  return `<polyline points="${known.join(' ')}" fill="none" stroke="${colour}" stroke-width="2"/>${dots.join('')}`;
}

function panel(title, points, index) {
  const grid = [100, 1000, 10_000].map((ns) => {
    const top = y(ns).toFixed(1);
    const text = label(44, top, ns < 1000 ? `${ns} ns` : `${ns / 1000} µs`, 'text-anchor="end" dy="4"');
    return `<path d="M50 ${top}H${width - 20}" stroke="#ddd"/>${text}`;
  });
  const ticks = Object.entries({ '1k': 1e3, '100k': 1e5, '1M': 1e6 }).map(([text, live]) =>
    label(x(live).toFixed(1), 205, text, 'text-anchor="middle"'),
  );
  const parts = [label(130, 22, title, 'text-anchor="middle"'), ...grid, ...ticks];
  return `<g transform="translate(${index * width})">${parts.join('')}${line(points, 'vmaNs', '#e69f00')}${line(points, 'ns', '#0072b2')}</g>`;
}

export function plotSpeed(results) {
  const titles = [...new Set(results.map(({ title }) => title))];
  const total = titles.length * width;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${total} 240" font-family="sans-serif" font-size="12">`,
    '<title>Time per allocate or free, by live allocations</title>',
    `<rect width="${total}" height="240" fill="#fff"/>`,
    ...titles.map((title, index) =>
      panel(
        title,
        results.filter((result) => result.title === title),
        index,
      ),
    ),
    label(
      total / 2,
      230,
      'Time per call by live allocations: <tspan fill="#0072b2">vkledger</tspan> and <tspan fill="#b87d00">native VMA</tspan>',
      'text-anchor="middle"',
    ),
    '</svg>\n',
  ].join('\n');
}

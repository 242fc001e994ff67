import { BehaviorSubject, filter, fromEvent } from 'rxjs';

type Theme = 'light' | 'dark';
const key = 'vkledger-theme';
const prefersDark = matchMedia('(prefers-color-scheme: dark)');

/** A saved page has only local storage. A served one has a new port, and so new storage, each time: it needs the cookie. */
function remembered(): Theme | undefined {
  try {
    const stored = new RegExp(`${key}=(\\w+)`).exec(document.cookie)?.[1] ?? localStorage.getItem(key);
    return stored === 'dark' || stored === 'light' ? stored : undefined;
  } catch {
    return undefined;
  }
}

function remember(chosen: Theme): void {
  try {
    // biome-ignore lint/suspicious/noDocumentCookie: the choice must be read before the first paint, so not by promise.
    if (location.protocol !== 'file:') document.cookie = `${key}=${chosen}; path=/; max-age=31536000; samesite=strict`;
    localStorage.setItem(key, chosen);
  } catch {
    // A sandboxed page, such as an attachment's preview, may keep nothing.
  }
}

const ofSystem = (): Theme => (prefersDark.matches ? 'dark' : 'light');

/** The user's choice, or else the system's. */
export const theme = new BehaviorSubject<Theme>(remembered() ?? ofSystem());

export function toggleTheme(): void {
  theme.next(theme.value === 'dark' ? 'light' : 'dark');
  remember(theme.value);
}

export function followTheme(): void {
  theme.subscribe((name) => {
    document.documentElement.dataset.theme = name;
  });
  fromEvent(prefersDark, 'change')
    .pipe(filter(() => remembered() === undefined))
    .subscribe(() => theme.next(ofSystem()));
}

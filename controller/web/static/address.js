// What is shown stands in the address, as in #device=flat-1&hours=24, so it can be bookmarked.

export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function linkTo(values) {
  return `#${new URLSearchParams(Object.entries(values).filter(([, value]) => value != null))}`;
}

// Stay on this page. The back button then still leads to the page before.
export function changeAddress(values) {
  location.replace(linkTo({ ...address(), ...values }));
}

import Link from "next/link";
import type { ReactNode } from "react";
import "./site.css";

export const metadata = { title: "My site" };

export default function Layout({ children }: { children: ReactNode }) {
  return (
    <html lang="en">
      <body>
        <header>
          <Link href="/">My site</Link>
        </header>
        <main>{children}</main>
      </body>
    </html>
  );
}

# Wraps the tree that packaging/build staged in %%{work}/tree. Nothing is compiled here.
%global __os_install_post %{nil}
%global _binary_payload w6.gzdio
%global _build_id_links none
%global debug_package %{nil}

Name: inkwal
Version: @VERSION@
Release: @REVISION@
Summary: Durable, tamper-evident event journal
License: MIT OR Apache-2.0
Group: System/Daemons
Packager: @MAINTAINER@
Requires: systemd >= 252
Requires(post): coreutils, systemd >= 252
Requires(preun): coreutils, systemd
Requires(postun): coreutils, systemd

%description
%include %{work}/description

%install
cp -a %{work}/tree/. %{buildroot}

%post -f %{work}/post

%preun -f %{work}/preun

%postun -f %{work}/postun

%files
%dir /etc/inkwal
%config(noreplace) /etc/inkwal/*
/usr/bin/*
/usr/lib/systemd/system/*
/usr/lib/sysusers.d/*
/usr/lib/tmpfiles.d/*
/usr/share/bash-completion/completions/*
/usr/share/fish/vendor_completions.d/*
/usr/share/zsh/site-functions/*
%doc /usr/share/doc/inkwal
%doc /usr/share/man/man*/*
%license /usr/share/licenses/inkwal

%changelog
* @RPM_DATE@ @MAINTAINER@ - @VERSION@-@REVISION@
- Package inkwal @VERSION@.
